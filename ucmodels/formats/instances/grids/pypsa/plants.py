"""Generators, links and processes: one power, which reaches each of some buses at a rate."""

import re
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from ucmodels.formats.instances.grids.draft import compact, make
from ucmodels.formats.instances.grids.pypsa.assets import Asset, Assets, with_set_points
from ucmodels.formats.instances.grids.thermal import add_always_on, add_unit
from ucmodels.instance import Constraint, Cost, Link, Source, StartupStep, Term
from ucmodels.measures import Series


class Port(NamedTuple):
    # The end of the attribute's name: `1` for `bus1`.
    label: str
    bus: str
    # What the bus gets for each unit of the asset's power.
    rate: Series


class Placement(NamedTuple):
    """Where an asset is in the instance: its power is `(the plant's power + offset) / scale`."""

    asset: Asset
    plant: str
    ports: list[Port]
    scale: float = 1.0
    offset: float = 0.0


def add_plant(assets: Assets, asset: Asset) -> Placement:
    draft, ports, size = assets.draft, _ports(assets, asset), assets.size(asset)
    name = draft.unique(asset.name, asset.kind.lower())
    low, high = size * asset["p_min_pu"], size * asset["p_max_pu"]
    linear, quadratic = (
        assets.cost_weight * asset[cost] for cost in ("marginal_cost", "marginal_cost_quadratic")
    )
    is_unit = asset["committable"] or np.any(quadratic)
    ramps = _ramps(asset, size)
    if not asset["committable"]:
        low, high = with_set_points(asset, "p_set", low, high)
    if asset.kind == "Link" and len(ports) == 2 and not is_unit and not ramps and np.min(ports[1].rate) >= 0:
        ends = {"from_bus": ports[0].bus, "to_bus": ports[1].bus, "efficiency": ports[1].rate}
        draft.add(Link, name=name, p_min=low, p_max=high, cost=linear, **ends)
        return Placement(asset, name, ports)

    # The plant stands at one port. Sources at the others are tied to it.
    steady = [port for port in ports if not isinstance(compact(port.rate), tuple) and compact(port.rate)]
    main = max(steady, key=lambda port: compact(port.rate) > 0, default=None)
    if main is None or (is_unit and compact(main.rate) < 0):
        raise asset.unsupported("a commitment or a quadratic cost with no steady, positive output")
    scale, offset = float(compact(main.rate)), 0.0
    before = _power_before(assets, asset)
    fields: dict[str, Any] = {
        "name": name,
        "bus": main.bus,
        "initial_power": None if before is None else scale * before,
    }
    fields["p_min"], fields["p_max"] = (scale * low, scale * high)[:: 1 if scale > 0 else -1]
    fields |= {field: abs(scale) * limit for field, limit in ramps.items()}
    if scale < 0:
        fields["ramp_up"], fields["ramp_down"] = fields.get("ramp_down"), fields.get("ramp_up")
    if asset["committable"]:
        no_load = assets.cost_weight * asset["stand_by_cost"]
        cost = make(Cost, quadratic=quadratic / scale**2, linear=linear / scale, no_load=no_load)
        add_unit(draft, cost=cost, **fields | _commitment(assets, asset, fields, scale))
    elif is_unit:
        _, offset = add_always_on(
            draft, cost=make(Cost, quadratic=quadratic / scale**2, linear=linear / scale), **fields
        )
    elif ramps:
        draft.add(Source, cost=linear / scale, **fields)
    else:
        draft.add_supply(name, main.bus, fields["p_min"], fields["p_max"], linear / scale)

    for port in ports:
        if port is not main:
            reach = port.rate * np.minimum(low, 0.0), port.rate * np.maximum(high, 0.0)
            end, share = draft.unique(f"{name} at {port.bus}", "port"), port.rate / scale
            draft.add(Source, name=end, bus=port.bus, p_min=np.minimum(*reach), p_max=np.maximum(*reach))
            terms = Term(plant=end), make(Term, plant=name, weight=-share)
            draft.add(Constraint, name=end, terms=terms, min=share * offset, max=share * offset)
    return Placement(asset, name, ports, scale, offset)


def _ports(assets: Assets, asset: Asset) -> list[Port]:
    if asset.kind == "Generator":
        return [Port("", assets.bus(asset), asset["sign"])]
    ports = []
    for column in assets.network.c[asset.kind].static.columns:
        if re.fullmatch(r"bus\d+", column) and (column in ("bus0", "bus1") or asset.optional(column)):
            label = column.removeprefix("bus")
            suffix = "" if asset.kind == "Link" and label == "1" else label
            if asset.optional(f"delay{suffix}") > 0:
                raise asset.unsupported("a delay")
            if asset.kind == "Process":
                rate = asset[f"rate{label}"]
            else:
                rate = -1.0 if label == "0" else asset[f"efficiency{suffix}"]
            ports.append(Port(label, assets.bus(asset, column), rate))
    return ports


def _ramps(asset: Asset, size: float) -> dict[str, float]:
    """PyPSA has a row for each direction, if either of its two limits is given.

    The row for going up holds at a stop too, and there sets a floor; and so does the other at a start.
    """
    limits = {}
    for way, event, cap, floor in (
        ("up", "start_up", "startup_limit", "shutdown_floor"),
        ("down", "shut_down", "shutdown_limit", "startup_floor"),
    ):
        given = asset.constant(f"ramp_limit_{way}"), asset.constant(f"ramp_limit_{event}")
        if given != (None, None):
            ramp, jump = (size * (1.0 if share is None else share) for share in given)
            limits[f"ramp_{way}"] = ramp
            if asset["committable"]:
                limits |= {cap: jump, floor: max(0.0, jump - ramp)}
    return limits


def _power_before(assets: Assets, asset: Asset) -> float | None:
    earlier = assets.earlier(asset, "p")
    return float(earlier[-1]) if len(earlier) else asset.constant("p_init")


def _commitment(assets: Assets, asset: Asset, fields: dict[str, Any], scale: float) -> dict[str, Any]:
    """The fields that only a committable asset has, and those that it changes."""
    if np.min(fields["p_min"]) < 0:
        raise asset.unsupported("a negative p_min_pu with committable")
    status, start_cost = _status_before(assets, asset), asset["start_up_cost"]
    changes = {
        "min_up": max(1, int(asset["min_up_time"])),
        "min_down": max(1, int(asset["min_down_time"])),
        "startup_cost": (make(StartupStep, off_for=1, cost=start_cost),) if np.any(start_cost) else (),
        "shutdown_cost": asset["shut_down_cost"],
        "initial_status": status,
        "initial_power": fields["initial_power"] if (status or 0) > 0 else None,
    }
    fixed = np.broadcast_to(scale * asset.optional("p_set"), assets.draft.periods)
    if not np.isnan(fixed).all():
        # A set point of 0 leaves a unit with a minimum output no way to be on.
        changes["p_min"], changes["p_max"] = np.fmax(fields["p_min"], fixed), np.fmin(fields["p_max"], fixed)
        changes["fixed_status"] = tuple(1 if power > 0 else None for power in fixed)
    return changes


def _status_before(assets: Assets, asset: Asset) -> int | None:
    """Periods on, or minus the periods off; None if it has always been off."""
    up, down = int(asset["up_time_before"]), int(asset["down_time_before"])
    status = -down if down > 0 else up or None
    earlier = (assets.earlier(asset, "status") > 0.5).tolist()
    if not earlier:
        return status
    run = len(list(takewhile(lambda is_on: is_on == earlier[-1], reversed(earlier))))
    if run == len(earlier) and earlier[-1] == ((status or 0) > 0):
        return None if status is None else status + (run if earlier[-1] else -run)
    return run if earlier[-1] else -run
