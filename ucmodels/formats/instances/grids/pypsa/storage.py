"""Storage units and stores."""

from typing import Any

import numpy as np

from ucmodels.formats.instances.grids.draft import make
from ucmodels.formats.instances.grids.pypsa.assets import Asset, Assets, with_set_points
from ucmodels.formats.instances.grids.pypsa.plants import Placement
from ucmodels.instance import Constraint, Storage, Term


def add_storage(assets: Assets, asset: Asset) -> Placement:
    """The placement's offset is that of the energy: a store's may be negative, and ours may not."""
    draft = assets.draft
    if asset["sign"] != 1:
        raise asset.unsupported("a sign other than 1")
    if np.any(asset["marginal_cost_quadratic"]):
        raise asset.unsupported("marginal_cost_quadratic on storage")
    is_store = asset.kind == "Store"
    is_cyclic = bool(asset["e_cyclic" if is_store else "cyclic_state_of_charge"])
    initial = 0.0 if is_cyclic else asset["e_initial" if is_store else "state_of_charge_initial"]
    loss = 1 - (1 - asset["standing_loss"]) ** assets.storage_hours
    if initial:
        # The initial energy escapes the first period's loss.
        loss[0] = 0.0
    fields = {"cyclic": is_cyclic, "initial_energy": initial, "loss": loss}
    fields["holding_cost"] = assets.cost_weight * asset["marginal_cost_storage"]
    offset = _as_store(assets, asset, fields) if is_store else _as_storage_unit(assets, asset, fields)
    name = draft.unique(asset.name, asset.kind.lower())
    draft.add(Storage, name=name, bus=assets.bus(asset), **fields)

    for attribute, quantity in (
        ("p_set", "power"),
        ("p_dispatch_set", "discharge"),
        ("p_store_set", "charge"),
    ):
        if np.any(is_set := ~np.isnan(fixed := asset.optional(attribute))):
            term, value = make(Term, plant=name, of=quantity, weight=1.0 * is_set), np.nan_to_num(fixed)
            draft.add(Constraint, name=f"{attribute} of {name}", terms=(term,), min=value, max=value)
    return Placement(asset, name, [], offset=offset)


def _as_store(assets: Assets, asset: Asset, fields: dict[str, Any]) -> float:
    size, cost = assets.size(asset), assets.cost_weight * asset["marginal_cost"]
    low, high = with_set_points(asset, "e_set", size * asset["e_min_pu"], size * asset["e_max_pu"])
    offset = min(0.0, float(np.min(low)), fields["initial_energy"])
    if offset and np.any(fields["loss"]):
        raise asset.unsupported("negative energy with a standing_loss")
    assets.draft.fixed_cost = assets.draft.fixed_cost + offset * fields["holding_cost"]
    fields["initial_energy"] -= offset
    # Its power has no limit but that which filling or emptying it in one period takes.
    rate = max(np.max(high) - offset, fields["initial_energy"]) / assets.storage_hours
    fields |= {
        "energy_min": low - offset,
        "energy_max": high - offset,
        "charge_max": rate,
        "discharge_max": rate,
    }
    fields |= {"discharge_cost": cost, "charge_cost": -cost}
    return offset


def _as_storage_unit(assets: Assets, asset: Asset, fields: dict[str, Any]) -> float:
    size, hours, inflow = assets.size(asset), assets.storage_hours, asset["inflow"]
    low, high = with_set_points(asset, "state_of_charge_set", 0.0, size * asset["max_hours"])
    fields |= {"energy_min": low, "energy_max": high, "inflow": inflow}
    fields |= {"charge_max": -size * asset["p_min_pu"], "discharge_max": size * asset["p_max_pu"]}
    # An efficiency of 0 is how a reservoir with no pump is often stated.
    for way, attribute in (("charge", "efficiency_store"), ("discharge", "efficiency_dispatch")):
        fields[f"{way}_efficiency"] = asset[attribute] if np.any(fields[f"{way}_max"]) else 1.0
    fields["discharge_cost"] = assets.cost_weight * asset["marginal_cost"]

    # What is spilt follows from the balance of energy, so its cost falls on the balance's other terms.
    price = assets.cost_weight * asset["spill_cost"] * np.greater(inflow, 0)
    if price.any():
        carried = price / hours * (1 - fields["loss"])
        constant = price * inflow
        if not fields["cyclic"]:
            constant[0] += carried[0] * fields["initial_energy"]
            carried[0] = 0.0
        assets.draft.fixed_cost = assets.draft.fixed_cost + constant
        fields["holding_cost"] += np.roll(carried, -1) - price / hours
        fields["charge_cost"] = price * fields["charge_efficiency"]
        fields["discharge_cost"] -= price / fields["discharge_efficiency"]
    return 0.0
