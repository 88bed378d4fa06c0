"""A priority list: commitments that need no kernel, for a first run that cannot wait for them."""

from collections.abc import Iterator

import numpy as np

from persp_bb.core.arrays import Bools, Floats, Ints
from persp_bb.uc.incumbent import FleetIncumbent
from ucmodels.instance import Instance
from ucmodels.measures import table
from ucmodels.units import UnitTable

# Capacity beyond the need, as shares of demand. It stands in for ramps, lines and other rows.
_MARGINS = (0.0, 0.03, 0.1, 0.25, 0.6)


def offer_merit_order(incumbent: FleetIncumbent) -> None:
    """Offer ever more generous commitments, until one can be dispatched."""
    for on in merit_commitments(incumbent.scale.scaled, incumbent.system.thermal.table):
        if not incumbent.is_open or incumbent.offer_commitment(on).cost < np.inf:
            break


def merit_commitments(instance: Instance, units: UnitTable) -> Iterator[Bools]:
    """Ever more generous commitments, which keep to the minimum times where the data allows."""
    demand = np.array(instance.demand)
    free = table(plant.p_max for plant in instance.renewables).sum(axis=0)
    reserves = [
        instance.reserve or 0.0,
        *(p.requirement for p in instance.reserve_products if p.direction == "up"),
    ]
    held = table(reserves).sum(axis=0)
    need = np.maximum(demand - free, 0.0) + held
    room = demand - table(plant.p_min for plant in instance.renewables).sum(axis=0)
    fleet = _Fleet(units)
    order = np.argsort(_full_load_cost(instance))
    for margin in _MARGINS:
        yield fleet.commit(
            order, need + margin * np.abs(demand), room + np.where(instance.balance == "equal", 0, np.inf)
        )


def _full_load_cost(instance: Instance) -> Floats:
    costs = []
    for unit in instance.units:
        cost, size = unit.cost, max(float(np.max(unit.p_max)), 1e-9)
        fixed = np.mean(cost.points[-1][1] if cost.points else cost.no_load)
        costs.append(fixed / size + np.mean(cost.linear) + np.mean(cost.quadratic) * size)
    return np.array(costs)


class _Fleet:
    def __init__(self, units: UnitTable) -> None:
        self._units, self._allowed = units, units.allowed()
        self._p_min, self._p_max = (
            np.broadcast_to(end, self._allowed.shape[:2]) for end in (units.p_min, units.p_max)
        )
        self._forced = np.array(
            [self._lengthened(row, ~may_rest) for row, may_rest in enumerate(self._allowed[..., 0])]
        )
        self._forced_range = np.array([self._range(row, on) for row, on in enumerate(self._forced)])

    def commit(self, order: Ints, need: Floats, room: Floats) -> Bools:
        """In this order, each unit joins where capacity is short of `need` and its minimum fits in `room`."""
        on, total = self._forced.copy(), self._forced_range.sum(axis=0)
        for row in order.tolist():
            least, most = total - self._forced_range[row]
            short = total[1] < need
            if not short.any():
                break
            fits = self._allowed[row, :, 1] & (least + self._p_min[row] <= room)
            plan = self._lengthened(row, on[row] | (short & fits))
            span = self._range(row, plan)
            if (self._allowed[row, plan, 1]).all() and (least + span[0] <= np.maximum(room, total[0])).all():
                on[row], total = plan, np.array([least, most]) + span
        return on

    def _lengthened(self, row: int, wanted: Bools) -> Bools:
        """The plan with rests that are too short filled in, and runs that are too short carried on."""
        units, on = self._units, wanted.copy()
        min_up, min_down = int(units.min_up[row, 0]), int(units.min_down[row, 0])
        last_on = -1.0 if units.was_on[row, 0] else -np.inf
        for t in range(len(on)):
            if on[t] and t > last_on + 1:
                if t - last_on - 1 < min_down:
                    on[int(last_on) + 1 : t] = True
                else:
                    on[t : t + min_up] = True
            last_on = t if on[t] else last_on
        return on

    def _range(self, row: int, on: Bools) -> Floats:
        """The least and the most that the unit can give in each period, within its ramps."""
        units, t = self._units, np.arange(len(on))
        up, down, initial = units.ramp_up[row, 0], units.ramp_down[row, 0], units.initial_power[row, 0]
        last_off = np.maximum.accumulate(np.where(on, -1, t))
        next_off = np.minimum.accumulate(np.where(on, 2 * len(on), t)[::-1])[::-1]
        is_first_run, is_known = (last_off < 0) & units.was_on[row, 0], units.knows_power[row, 0]
        rising = units.startup_limit[row, 0] + up * (t - last_off - 1)
        rising = np.where(is_first_run, initial + up * (t + 1) if is_known else np.inf, rising)
        falling = np.where(
            next_off < len(on), units.shutdown_limit[row, 0] + down * (next_off - t - 1), np.inf
        )
        least = np.maximum(self._p_min[row], is_first_run * (initial - down * (t + 1)))
        return np.array([least, np.minimum(self._p_max[row], np.minimum(rising, falling))]) * on
