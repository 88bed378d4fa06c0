"""The duals of the coupling's rows, as the prices that a user reads."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from persp_bb.core.arrays import Bools, Floats
from persp_bb.core.result import BindingLimit, Prices
from persp_bb.uc.dispatch.dispatcher import Optimum
from persp_bb.uc.dispatch.margins import margins
from ucmodels.coupling.flows import Flows
from ucmodels.coupling.rows import entries
from ucmodels.measures import table
from ucmodels.scale import Scale
from ucmodels.system import System

Key = tuple[str, str | None]

_LISTED_PERIODS = 12
# In the scaled instance.
_NO_PRICE = 1e-6


class PriceReader:
    """For the rows that the system has when it is made."""

    def __init__(self, system: System, scale: Scale) -> None:
        self._system, self._scale = system, scale
        parts: dict[Key, list[Any]] = defaultdict(list)
        self.rows = len(system.coupling)
        for family in system.families:
            for field, name, size, price, row, weight in family.readings():
                parts[field, name].append(entries(price, row, weight, (size, self.rows)))
        blocks = {key: sum(terms[1:], terms[0]) for key, terms in parts.items()}
        ends = np.cumsum([block.shape[0] for block in blocks.values()])
        self._spans = {
            key: slice(end - b.shape[0], end) for (key, b), end in zip(blocks.items(), ends, strict=True)
        }
        self._readings = sparse.vstack(list(blocks.values()), format="csr")

    def of_duals(self, duals: Floats, caveat: str | None) -> Prices:
        return self._prices(self._readings[:, : len(duals)] @ duals, caveat)

    def of_dispatch(self, optimum: Optimum, must_stop: Callable[[], bool]) -> Prices:
        """The cost of one more MW; where there is none to be had, the saving from one less."""
        places, rows = optimum.formulation.coupling_rows, optimum.reduced.rows
        stated = np.flatnonzero(places >= 0)
        selection = entries(stated, np.searchsorted(rows, places[stated]), 1.0, (self.rows, rows.size))
        found = margins(optimum.program, optimum.solved, self._readings @ selection, must_stop)
        rising, at_buses = found.rising.copy(), self._spans["buses", None]
        if (shed_cost := self._system.instance.shed_cost) is not None:
            # One more MW of demand can always be shed.
            most = np.where(self._system.demand >= 0, table([shed_cost]), np.inf)
            rising[at_buses] = np.minimum(rising[at_buses], most.ravel())
        values = np.where(
            np.isfinite(rising), rising, np.where(np.isfinite(found.falling), found.falling, 0.0)
        )
        remarks = []
        if found.differ.any():
            remarks.append(
                f"prices are not unique {self._where(found.differ)}: each is the cost of one more MW, "
                "or where there is none the saving from one less"
            )
        if found.unsettled.any():
            remarks.append(f"prices may not be unique {self._where(found.unsettled)}")
        return self._prices(values, "; ".join(remarks) or None)

    def _where(self, marked: Bools) -> str:
        periods, places = np.zeros(self._system.periods, dtype=bool), []
        for (field, name), span in self._spans.items():
            if field == "limits":
                periods[[limit.period - 1 for limit in self._limits(marked[span].astype(float))]] = True
            elif (span.stop - span.start) % periods.size == 0:
                periods |= marked[span].reshape(-1, periods.size).any(axis=0)
            elif marked[span].any():
                places.append(f"for {name!r}")
        if numbers := [str(t + 1) for t in np.flatnonzero(periods)]:
            more = f" and {len(numbers) - _LISTED_PERIODS} more" if len(numbers) > _LISTED_PERIODS else ""
            places.insert(
                0, f"in period{'s' * (len(numbers) > 1)} {', '.join(numbers[:_LISTED_PERIODS])}{more}"
            )
        return " and ".join(places)

    def _prices(self, values: Floats, caveat: str | None) -> Prices:
        scale, demand = self._scale, self._system.demand
        values = np.where(np.abs(values) > _NO_PRICE**2, values, 0.0)
        per_megawatt = values * (scale.money / scale.power)
        buses = per_megawatt[self._spans["buses", None]].reshape(demand.shape)
        weights = np.where((demand > 0).any(axis=0), demand.clip(min=0), 1.0)

        def named(field: str, prices: Floats) -> dict[str, Floats]:
            return {str(name): prices[span] for (own, name), span in self._spans.items() if own == field}

        return Prices(
            energy=buses[0] if len(buses) == 1 else np.average(buses, axis=0, weights=weights),
            reserve=per_megawatt[self._spans["reserve", None]].clip(min=0),
            caveat=caveat,
            products={name: prices.clip(min=0) for name, prices in named("products", per_megawatt).items()},
            constraints=named("constraints", values * scale.money),
            buses=None if self._system.grid is None else buses,
            limits=self._limits(-values[self._spans["limits", None]]),
        )

    def _limits(self, savings: Floats) -> tuple[BindingLimit, ...]:
        grid, scale = self._system.grid, self._scale
        limits = next(family.limits for family in self._system.families if isinstance(family, Flows))
        if grid is None or limits is None:
            return ()
        found = (
            BindingLimit(
                name=grid.name_of(limits.element[k]),
                period=int(limits.period[k]) + 1,
                outage=None if limits.outage[k] < 0 else grid.name_of(limits.outage[k]),
                limit=float(limits.sign[k] * limits.bound[k] * scale.power),
                price=float(savings[k] * scale.money / scale.power),
            )
            for k in np.flatnonzero(savings > _NO_PRICE)
        )
        return tuple(sorted(found, key=lambda limit: (limit.period, limit.name)))
