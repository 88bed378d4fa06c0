"""The thermal units as the flat arrays that kernels read. A time axis has length 1 if nothing varies."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ucmodels.holdings import Holdings
from ucmodels.measures import Array
from ucmodels.units import UnitTable

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
# One line of a structured array.
Record = Any

_LIMITS = ("startup_limit", "shutdown_limit", "shutdown_reserve_limit", "startup_floor", "shutdown_floor")


class Reserves(NamedTuple):
    """The products that units hold, and last the instance's own reserve, if it has one."""

    is_up: Bools
    # [unit, t, product]: the most that may be held, and what each MW costs.
    most: Floats
    cost: Floats
    # [unit, product]: the limit of the response time on the products marked in `sharing[product]`.
    response: Floats
    sharing: Bools
    # [unit, t, product]: whether the ramp-limited rule is all that bounds it.
    follows_rule: Bools


class PricingTables(NamedTuple):
    # Ramps, limits at a run's ends, minimum times and the initial state; `initial_power` is NaN if unknown.
    units: NDArray[np.void]
    # [unit, t]: p_min, p_max, the terms of the cost's convex envelope, and `shutdown_cost`.
    periods: NDArray[np.void]
    # [unit, t, kink] = (output, rise of the marginal cost there).
    kinks: Floats
    # [unit, k]: the step of a start k periods after a stop. The last step costs infinity: it is too soon.
    restart_step: Ints
    # [unit, t, step]
    step_cost: Floats
    # [unit, t]: cost of being off from period 0 and starting in t, or never if t is the horizon's length.
    first_start_cost: Floats
    reserves: Reserves


def tabulate(fleet: UnitTable, holdings: Holdings, has_spare: bool) -> PricingTables:
    curves, steps, periods = fleet.curves, fleet.steps, fleet.periods
    owed_up = np.where(fleet.was_on, fleet.min_up - fleet.initial_duration, 0).clip(0, periods)
    units = _records(
        **{name: getattr(fleet, name) for name in ("ramp_up", "ramp_down", *_LIMITS)},
        initial_power=np.where(fleet.knows_power, fleet.initial_power, np.nan),
        **{
            name: getattr(fleet, name).clip(max=periods + 1).astype(np.int64)
            for name in ("min_up", "min_down")
        },
        owed_up=owed_up.astype(np.int64),
        initially_on=fleet.was_on.astype(np.int64),
    )
    surcharge = curves.convex_surcharge()
    first = surcharge[0] if len(surcharge) else 0.0
    by_period = _records(
        p_min=fleet.p_min,
        p_max=fleet.p_max,
        quadratic=curves.quadratic,
        linear=curves.linear + first,
        no_load=curves.no_load - first * fleet.p_min,
        shutdown_cost=fleet.shutdown_cost,
    )
    kinks = np.stack(np.broadcast_arrays(curves.begins[1:], np.diff(surcharge, axis=0)), axis=-1)
    too_soon = steps.costs.shape[1]
    elapsed = np.arange(periods + 1)
    return PricingTables(
        units=units[:, 0].copy(),
        periods=by_period,
        kinks=_time_second(kinks),
        restart_step=np.where(elapsed < fleet.min_down, too_soon, steps.step(elapsed)).astype(np.int64),
        step_cost=np.pad(steps.costs, ((0, 0), (0, 1), (0, 0)), constant_values=np.inf)
        .transpose(0, 2, 1)
        .copy(),
        first_start_cost=_first_start_costs(fleet),
        reserves=_reserves(fleet, holdings, has_spare),
    )


def _first_start_costs(fleet: UnitTable) -> Floats:
    time_off = fleet.period + np.where(fleet.was_on, 0.0, fleet.initial_duration)
    costs = np.where(time_off < fleet.min_down, np.inf, fleet.steps.cost(time_off))
    stop = np.where(fleet.owes_on[:, :1], np.inf, fleet.was_on * fleet.shutdown_cost[:, :1])
    return np.pad(costs, ((0, 0), (0, 1))) + stop


def _reserves(fleet: UnitTable, holdings: Holdings, has_spare: bool) -> Reserves:
    def with_spare(values: Array, spare: float) -> Array:
        return np.concatenate([values, np.full((int(has_spare), *values.shape[1:]), spare, values.dtype)])

    is_up, most = with_spare(holdings.is_up, True), with_spare(holdings.most, np.inf)
    # An offer's cap on top of the rule has no exact dynamic program, so there the rule is relaxed.
    untimed = (is_up & ~with_spare(holdings.is_timed, False))[:, None, None]
    follows_rule = untimed & (most >= fleet.size) & (fleet.reserve_rule != "headroom")
    return Reserves(
        is_up=is_up,
        most=_time_second(most),
        cost=_time_second(with_spare(holdings.cost, 0.0)),
        response=with_spare(holdings.response(fleet.rate_up, fleet.rate_down), np.inf).T.copy(),
        sharing=np.pad(holdings.sharing(), (0, int(has_spare))),
        follows_rule=_time_second(follows_rule),
    )


def _time_second(values: Array) -> Array:
    """[k, unit, t, ...] as [unit, t, k, ...]."""
    return np.moveaxis(values, 0, 2).copy()


def _records(**fields: Array) -> NDArray[np.void]:
    shape = np.broadcast_shapes(*(values.shape for values in fields.values()))
    records = np.empty(shape, [(name, values.dtype) for name, values in fields.items()])
    for name, values in fields.items():
        records[name] = values
    return records
