"""From a network to an instance, with a record of where each component went."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ucmodels.errors import InputError, Problems, first_names
from ucmodels.formats.instances.grids.draft import Draft, make
from ucmodels.formats.instances.grids.pypsa.assets import SIZES, Asset, Assets
from ucmodels.formats.instances.grids.pypsa.plants import Placement, add_plant
from ucmodels.formats.instances.grids.pypsa.storage import add_storage
from ucmodels.instance import Constraint, Line, Storage, Term


class Conversion:
    """The instance of a network over `snapshots`, or over all of them. `source` names it in warnings."""

    def __init__(self, network: Any, snapshots: Any, source: object) -> None:
        _require_operational(network)
        positions = _positions(network, snapshots)
        self._draft = draft = Draft(source, len(positions), Problems())
        self.assets = assets = Assets(network, positions, draft)
        if not (assets.storage_hours > 0).all() and len(network.stores) + len(network.storage_units):
            raise InputError("the snapshots' weightings for stores must be above 0")
        draft.loads.update(dict.fromkeys(map(str, network.buses.index), 0.0))
        self._each(self._load, "Load")
        self.plants: list[Placement] = self._each(
            lambda asset: add_plant(assets, asset), "Generator", "Link", "Process"
        )
        self.storage: list[Placement] = self._each(
            lambda asset: add_storage(assets, asset), "StorageUnit", "Store"
        )
        self._each(lambda asset: [assets.bus(asset, end) for end in ("bus0", "bus1")], "Line", "Transformer")
        draft.problems.raise_if_any()
        try:
            network.calculate_dependent_values()
        except ValueError as error:
            raise InputError(str(error)) from None
        self._carriers = dict(zip(draft.loads, network.buses.carrier, strict=True))
        # In the order of the instance's lines.
        self.branches: list[Asset] = self._each(self._branch, "Line", "Transformer")
        # By name: what each global constraint is called in the instance.
        self.limits: dict[str, str] = {}
        self._each(self._global_constraint, "GlobalConstraint")
        for plant in self.plants:
            self._energy_limits(plant)
        hours = assets.storage_hours if (assets.storage_hours > 0).all() else 1.0
        self.instance = draft.finish(period_hours=hours)

    def _each(self, read: Callable[[Asset], Any], *kinds: str) -> list[Any]:
        return self._draft.read_each((asset for kind in kinds for asset in self.assets.of(kind)), read)

    def _load(self, asset: Asset) -> None:
        bus = self.assets.bus(asset)
        self._draft.loads[bus] = self._draft.loads[bus] - asset["sign"] * asset["p_set"]

    def _branch(self, asset: Asset) -> Asset:
        is_alternating = self._carriers[asset["bus0"]] == "AC"
        impedance = asset.optional("x_pu_eff" if is_alternating else "r_pu_eff")
        if not 0 < abs(impedance) < math.inf:
            name = "reactance (x)" if is_alternating else "resistance (r)"
            raise asset.error(f"its {name} is {impedance:g} per unit; it must be finite, and not 0")
        if asset.optional("phase_shift_min") < asset.optional("phase_shift_max"):
            raise asset.unsupported("a phase shift that is optimised")
        line = self._draft.add(
            Line,
            name=self._draft.unique(asset.name, asset.kind.lower(), among="lines"),
            from_bus=asset["bus0"],
            to_bus=asset["bus1"],
            susceptance=1 / impedance,
            shift=math.radians(asset.constant("phase_shift") or 0.0),
            limit=asset["s_nom"] * asset["s_max_pu"] if asset["s_nom"] < math.inf else None,
        )
        if math.isfinite(angle := asset.optional("v_ang_max")) and (
            asset.kind != "Line" or asset["carrier"] == "AC"
        ):
            self._draft.add_angle_limit(line, -math.radians(angle), math.radians(angle))
        return asset

    def _energy_limits(self, plant: Placement) -> None:
        least, most = (plant.asset.optional(f"e_sum_{end}") for end in ("min", "max"))
        if least > -math.inf or most < math.inf:
            terms, constant = self._energy_of(plant, 1.0)
            self._add_total(f"energy of {plant.plant}", [terms], least - constant, most - constant)

    def _energy_of(self, plant: Placement, factor: Any) -> tuple[Term, float]:
        weight = self.assets.generator_hours * factor / plant.scale
        return make(Term, plant=plant.plant, weight=weight), plant.offset * weight.sum()

    def _global_constraint(self, asset: Asset) -> None:
        """Those of other types limit investment, of which there is none."""
        kind, attribute = asset["type"], asset["carrier_attribute"]
        if kind not in ("primary_energy", "operational_limit"):
            return
        carriers = self.assets.network.carriers
        if kind == "primary_energy" and attribute not in carriers:
            raise asset.error(f"carriers have no attribute {attribute!r}")
        if asset["sense"] not in ("<=", ">=", "=="):
            raise asset.error(f"sense must be <=, >= or ==, not {asset['sense']!r}")
        factors = carriers[attribute].to_dict() if kind == "primary_energy" else {attribute: 1.0}
        terms, limit = [], asset["constant"]
        for plant in self.plants:
            if plant.asset.kind == "Generator" and (factor := factors.get(plant.asset["carrier"])):
                term, constant = self._energy_of(
                    plant, factor / (plant.asset["efficiency"] if kind == "primary_energy" else 1)
                )
                terms.append(term)
                limit -= constant
        for place, storage in zip(self.storage, self._draft.parts[Storage], strict=True):
            # A store has its bus's carrier, unless it has its own.
            carrier = self.assets.network.c[place.asset.kind].static.carrier[place.asset.name]
            if not storage.cyclic and (factor := factors.get(carrier)):
                if storage.loss or storage.inflow:
                    raise asset.unsupported(
                        f"counting the depletion of {storage.name!r}, which has a loss or an inflow,"
                    )
                weight = factor * self.assets.storage_hours
                terms.append(
                    make(
                        Term, plant=storage.name, of="discharge", weight=weight / storage.discharge_efficiency
                    )
                )
                terms.append(
                    make(Term, plant=storage.name, of="charge", weight=-weight * storage.charge_efficiency)
                )
        if terms:
            least, most = (
                -math.inf if asset["sense"] == "<=" else limit,
                math.inf if asset["sense"] == ">=" else limit,
            )
            self.limits[asset.name] = self._add_total(asset.name, terms, least, most)

    def _add_total(self, name: str, terms: list[Term], least: float, most: float) -> str:
        limits = {end: value for end, value in (("min", least), ("max", most)) if math.isfinite(value)}
        if limits:
            self._draft.add(Constraint, name=name, over="horizon", terms=tuple(terms), **limits)
        return name


def _positions(network: Any, snapshots: Any) -> np.ndarray:
    if snapshots is None:
        return np.arange(len(network.snapshots))
    positions = network.snapshots.get_indexer(snapshots if np.ndim(snapshots) else [snapshots])
    if not len(positions) or (positions < 0).any():
        raise InputError("snapshots must be one or more of the network's own")
    return np.asarray(positions)


def _require_operational(network: Any) -> None:
    """Refuse, by name, all that makes this more than the operation of a given system."""
    if network.has_scenarios or network.has_investment_periods:
        what = "scenarios" if network.has_scenarios else "investment periods"
        raise InputError(f"a network with {what} is not supported")
    problems = Problems()
    for kind, size in SIZES.items():
        component = network.c[kind]
        table = component.static[component.static.active]
        features = {
            f"an investment model ({size}_extendable)": table[f"{size}_extendable"],
            "scheduling maintenance (maintainable)": table.get("maintainable", False),
            f"committing modules ({size}_mod)": (table[f"{size}_mod"] > 0) & table.get("committable", False),
        }
        for attribute, curves in component.piecewise.items():
            if attribute != "capital_cost" and not curves.empty:
                features[f"a piecewise {attribute}"] = table.index.isin(curves.columns.get_level_values(0))
        for feature, has_it in features.items():
            if np.any(has_it):
                problems.add(f"{kind} {first_names(list(table.index[has_it]))}: {feature} is not supported")
    problems.raise_if_any()
