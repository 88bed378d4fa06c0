"""The rows of a network's tables, with each attribute as a number or a series over the chosen snapshots."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ucmodels.errors import InputError, quoted, suggestion
from ucmodels.formats.instances.grids.draft import Draft, compact
from ucmodels.measures import Series

# The attribute that gives each kind of component its size.
SIZES = {
    "Generator": "p_nom",
    "Link": "p_nom",
    "Process": "p_nom",
    "StorageUnit": "p_nom",
    "Store": "e_nom",
    "Line": "s_nom",
    "Transformer": "s_nom",
}
# An infinite size becomes this many times all finite sizes and loads together.
_AS_GOOD_AS_INFINITE = 100.0


class Asset:
    """One active component."""

    def __init__(self, kind: str, name: str, values: dict[str, Any]) -> None:
        self.kind, self.name, self._values = kind, name, values

    def __getitem__(self, attribute: str) -> Any:
        value = self._values[attribute]
        if isinstance(value, float | np.ndarray) and np.isnan(value).any():
            raise self.error(f"{attribute} is not a number")
        return value

    def __contains__(self, attribute: str) -> bool:
        return attribute in self._values

    def optional(self, attribute: str) -> Any:
        """A value that is NaN where it does not apply."""
        return self._values.get(attribute, np.nan)

    def constant(self, attribute: str) -> float | None:
        """A value that may not vary in time; None if it is not given."""
        value = self.optional(attribute)
        if np.isnan(value).all():
            return None
        if isinstance(compact(value), tuple):
            raise self.unsupported(f"a {attribute} that varies in time")
        return float(compact(value))

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.kind} {quoted(self.name)}: {problem}")

    def unsupported(self, feature: str) -> InputError:
        return self.error(f"{feature} is not supported")


class Assets:
    """A network over some of its snapshots, and the draft that it is turned into."""

    def __init__(self, network: Any, positions: np.ndarray, draft: Draft) -> None:
        self.network, self.positions, self.draft = network, positions, draft
        weights = network.snapshot_weightings.iloc[positions]
        self.cost_weight, self.storage_hours, self.generator_hours = (
            weights[column].to_numpy(float) for column in ("objective", "stores", "generators")
        )
        sizes = np.concatenate([network.c[kind].static[size].to_numpy(float) for kind, size in SIZES.items()])
        loads = network.get_switchable_as_dense("Load", "p_set").abs().max().sum()
        self._huge = _AS_GOOD_AS_INFINITE * (np.abs(sizes[np.isfinite(sizes)]).sum() + loads)

    def of(self, kind: str) -> Iterator[Asset]:
        component = self.network.c[kind]
        rows = component.static.to_dict("index")
        for attribute, frame in component.dynamic.items():
            for name, series in zip(frame.columns, frame.to_numpy().T, strict=True):
                if name in rows:
                    rows[name][attribute] = series[self.positions].astype(float)
        return (Asset(kind, str(name), row) for name, row in rows.items() if row.get("active", True))

    def bus(self, asset: Asset, attribute: str = "bus") -> str:
        if (name := str(asset.optional(attribute))) not in self.draft.loads:
            raise asset.error(
                f"{attribute}: there is no bus named {quoted(name)}{suggestion(name, self.draft.loads)}"
            )
        return name

    def size(self, asset: Asset) -> float:
        if (size := asset[SIZES[asset.kind]]) < np.inf:
            return float(size)
        self.draft.warn("infinite sizes became 100 times all other sizes and loads together", asset.name)
        return self._huge * (self.storage_hours.sum() if asset.kind == "Store" else 1.0)

    def earlier(self, asset: Asset, attribute: str) -> np.ndarray:
        """The results that the network holds for the snapshots before the chosen ones."""
        frame = self.network.c[asset.kind].dynamic[attribute]
        return frame[asset.name].to_numpy(float)[: self.positions[0]] if asset.name in frame else np.empty(0)


def with_set_points(asset: Asset, attribute: str, low: Series, high: Series) -> tuple[Series, Series]:
    """The limits, closed up wherever a value is prescribed."""
    fixed = asset.optional(attribute)
    if np.any(fixed < low - 1e-9 * np.abs(low)) or np.any(fixed > high + 1e-9 * np.abs(high)):
        raise asset.error(f"{attribute} is outside the limits")
    return np.where(np.isnan(fixed), low, fixed), np.where(np.isnan(fixed), high, fixed)
