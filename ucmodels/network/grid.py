"""An instance's network: its flows, and the limits that an injection breaks."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from ucmodels.errors import first_names
from ucmodels.instance import Instance, Interface, Line
from ucmodels.measures import Series, table
from ucmodels.network.circuit import Circuit
from ucmodels.network.limits import NO_OUTAGE, Floats, Ints, Limits

if TYPE_CHECKING:
    from ucmodels.network.outages import Outages

# A shift factor below this is the rounding error of one that is zero.
_DUST = 1e-11


class Grid:
    """The network of a valid instance with buses. An element is a line, or after those an interface."""

    def __init__(self, instance: Instance) -> None:
        lines, interfaces = instance.lines, instance.interfaces
        self._periods = instance.periods
        self._elements: tuple[Line | Interface, ...] = (*lines, *interfaces)
        self.line_index = {line.name: index for index, line in enumerate(lines)}
        self.demand = self._table(bus.demand for bus in instance.buses).copy()
        self.circuit = circuit = Circuit(instance)
        self.bus_index, self.island, self.islands = circuit.bus_index, circuit.island, circuit.islands

        # [element, line]: each element's flow as a sum of lines' flows.
        self.weights = self._element_weights(interfaces)
        # A phase shift acts as a pair of injections at the line's ends.
        shifted = (circuit.susceptance * [line.shift for line in lines])[:, None]
        self._shifters = circuit.incidence.T @ shifted
        self._circulation = circuit.flows(self._shifters) - shifted
        self._rows: dict[int, Floats] = {}

        # [element, t]. A limit whose overload costs nothing is no limit.
        self._penalty = self._table(element.penalty for element in self._elements)
        limit = self._table(line.limit for line in lines)
        highest = np.vstack([limit, self._table(interface.max for interface in interfaces)])
        lowest = np.vstack([-limit, self._table((interface.min for interface in interfaces), -np.inf)])
        self._bounds = np.where(self._penalty > 0, [-lowest, highest], np.inf)
        self._outage_penalty = instance.contingency_penalty
        is_priced = self._penalty[: len(lines)] if self._outage_penalty is None else self._outage_penalty
        self._emergency = np.where(is_priced > 0, self._table(line.emergency_limit for line in lines), np.inf)

        self.notices: list[str] = []
        self._outages = self._prepare_outages(instance.contingencies)

    def name_of(self, element: int) -> str:
        return self._elements[element].name

    def angles(self, injection: Floats) -> Floats:
        """[bus, t] in radians, from the net injections [bus, t]."""
        return self.circuit.angles(injection + self._shifters)

    def flows(self, injection: Floats) -> Floats:
        """[line, t] from the net injections [bus, t], with every line in service."""
        return self.circuit.flows(injection) + self._circulation

    def factors(self, limits: Limits) -> tuple[Floats, Floats]:
        """([limit, bus], [limit]) such that `sign * flow = factors @ injection[:, period] + offset`."""
        factors = self._shift_factors(limits.element)
        offset = (self.weights @ self._circulation)[limits.element, 0]
        after = np.flatnonzero(limits.outage != NO_OUTAGE)
        lost = limits.outage[after]
        share = self.outage_factors(limits.element[after], lost)
        combined = factors[after] + share[:, None] * self._shift_factors(lost)
        factors[after] = np.where(np.abs(combined) < _DUST, 0.0, combined)
        offset[after] += share * self._circulation[lost, 0]
        factors *= limits.sign[:, None]
        return factors, limits.sign * offset

    def outage_factors(self, lines: Ints, lost: Ints) -> Floats:
        """For each pair, the share of the lost line's flow that the other takes up."""
        distinct, position = np.unique(np.concatenate([lines, lost]), return_inverse=True)
        rows, position = self._shift_factors(distinct), position.reshape(2, -1)
        taken, own = rows[position, self.circuit.tail[lost]] - rows[position, self.circuit.head[lost]]
        return np.where(np.abs(taken) < _DUST, 0.0, taken) / (1 - own)

    def violated(
        self, injection: Floats, tolerance: float, per_period: int, known: Limits | None = None
    ) -> Limits:
        """The worst broken limit of each element that is not `known`; in each period, the worst of those.

        A limit that shares a priced overload with known ones is broken only by what it adds to theirs.
        So if there is none, the known limits alone tell whether `injection` is feasible, and its cost.
        """
        known = self._limits(*np.empty((4, 0), dtype=np.int64)) if known is None else known
        flows = self.weights @ self.flows(injection)
        paid = self._shared_overloads(flows, known)

        sign = np.where(flows - self._bounds[1] > -flows - self._bounds[0], 1, -1)
        excess = np.maximum(flows - self._bounds[1], -flows - self._bounds[0]) - paid
        base = known.take(known.outage == NO_OUTAGE)
        base = base.take(sign[base.element, base.period] == base.sign)
        excess[base.element, base.period] = -np.inf
        outage = np.full(flows.shape, NO_OUTAGE)

        if self._outages is not None:
            watched = self._outages.watched
            allowed = paid[watched] if self._outage_penalty is None else 0.0
            floor = np.maximum(excess[watched], tolerance) + allowed
            skipped = np.column_stack(known[:4])[known.outage != NO_OUTAGE]
            line_flows = np.ascontiguousarray(flows[: len(self.line_index)])
            worst, cause, side = self._outages.worst(line_flows, self._emergency[watched], floor, skipped)
            outage[watched] = cause
            excess[watched] = np.where(cause == NO_OUTAGE, excess[watched], worst - allowed)
            sign[watched] = np.where(cause == NO_OUTAGE, sign[watched], side)

        element, period = np.nonzero(excess > tolerance)
        order = np.lexsort((-excess[element, period], period))
        rank = np.arange(len(order)) - np.searchsorted(period[order], period[order])
        chosen = element[order[rank < per_period]], period[order[rank < per_period]]
        return self._limits(chosen[0], outage[chosen], chosen[1], sign[chosen])

    def count_limits(self) -> int:
        """How many entries `all_limits` would have."""
        count = int(np.isfinite(self._bounds).sum())
        if self._outages is not None:
            lost, is_limited = self._outages.lost, np.isfinite(self._emergency)
            count += 2 * int(is_limited.sum() * len(lost) - is_limited[lost].sum())
        return count

    def all_limits(self) -> Limits:
        """Every limit. With contingencies, that is for small grids only."""
        side, element, period = np.nonzero(np.isfinite(self._bounds))
        limits = self._limits(element, np.full(len(element), NO_OUTAGE), period, 2 * side - 1)
        if self._outages is None:
            return limits
        line, period = np.nonzero(np.isfinite(self._emergency))
        entry, lost, sign = np.reshape(
            np.meshgrid(np.arange(len(line)), self._outages.lost, [-1, 1]), (3, -1)
        )
        return limits.join(self._limits(line[entry], lost, period[entry], sign).take(line[entry] != lost))

    def _table(self, values: Iterable[Series | None], missing: float = np.inf) -> Floats:
        rows = table(values, missing)
        return np.broadcast_to(rows, (len(rows), self._periods))

    def _element_weights(self, interfaces: tuple[Interface, ...]) -> sp.csr_array:
        sums = sp.dok_array((len(interfaces), len(self.line_index)))
        for row, interface in enumerate(interfaces):
            for line, weight in interface.lines:
                sums[row, self.line_index[line]] += weight
        return sp.vstack([sp.eye_array(len(self.line_index)), sums], format="csr")

    def _prepare_outages(self, names: tuple[str, ...]) -> "Outages | None":
        watched = np.flatnonzero(np.isfinite(self._emergency).any(axis=1))
        if not names or not len(watched):
            return None
        # Only contingencies need compiled code.
        from ucmodels.network.outages import Outages

        lost = np.unique([self.line_index[name] for name in names])
        outages = Outages(self.circuit, watched, lost[~self.circuit.bridges()[lost]])
        if len(skipped := np.setdiff1d(lost, outages.lost)):
            listed = first_names([self.name_of(line) for line in skipped])
            self.notices.append(f"outages that would island the grid are skipped: {listed}")
        return outages

    def _shift_factors(self, elements: Ints) -> Floats:
        if missing := sorted(set(elements.tolist()) - self._rows.keys()):
            weights = self.weights[missing]
            rows = self.circuit.shift_factors(weights)
            rows[np.abs(rows) < _DUST * abs(weights).sum(axis=1)[:, None]] = 0.0
            self._rows.update(zip(missing, np.ascontiguousarray(rows), strict=True))
        return np.array([self._rows[element] for element in elements]).reshape(-1, self.circuit.buses)

    def _shared_overloads(self, flows: Floats, known: Limits) -> Floats:
        """[element, t]: the priced overload that the known limits imply, of those that an element shares."""
        is_shared = (known.outage == NO_OUTAGE) | (self._outage_penalty is None)
        element, outage, period, sign, bound, *_ = known.take(is_shared & np.isfinite(known.penalty))
        flow, after = flows[element, period], outage != NO_OUTAGE
        flow[after] += (
            self.outage_factors(element[after], outage[after]) * flows[outage[after], period[after]]
        )
        paid = np.zeros(flows.shape)
        np.maximum.at(paid, (element, period), sign * flow - bound)
        return paid

    def _limits(self, element: Ints, outage: Ints, period: Ints, sign: Ints) -> Limits:
        after = outage != NO_OUTAGE
        bound, penalty = self._bounds[(sign + 1) // 2, element, period], self._penalty[element, period]
        bound[after] = self._emergency[element[after], period[after]]
        overload = element * self._periods + period
        case = (outage + 1) * self._penalty.size + overload
        if self._outage_penalty is not None:
            penalty[after], overload = self._outage_penalty, case
        return Limits(element, outage, period, sign, bound, penalty, overload, 2 * case + (sign > 0))
