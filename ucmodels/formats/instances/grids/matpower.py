"""A MATPOWER case (Zimmerman, Murillo-Sanchez and Thomas, 2011), as its DC optimal power flow."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ucmodels.errors import InputError, quoted
from ucmodels.formats.instances.detection import InputFile
from ucmodels.formats.instances.grids import matlab
from ucmodels.formats.instances.grids.draft import Draft
from ucmodels.formats.instances.grids.thermal import ROUNDING, Curve, add_always_on, cost_of
from ucmodels.formats.instances.tables.demand import read_demand_file
from ucmodels.instance import Cost, Instance, Line, StartupStep

# The columns that are used, counted from 0, under MATPOWER's names.
_COLUMNS = {
    "bus": {"BUS_I": 0, "BUS_TYPE": 1, "PD": 2, "GS": 4},
    "gen": {"GEN_BUS": 0, "GEN_STATUS": 7, "PMAX": 8, "PMIN": 9},
    "branch": {"F_BUS": 0, "T_BUS": 1, "BR_X": 3, "RATE_A": 5, "TAP": 8, "SHIFT": 9, "BR_STATUS": 10},
    "gencost": {"MODEL": 0, "STARTUP": 1, "SHUTDOWN": 2, "NCOST": 3},
}
_ANGLE_LIMITS, _COSTS = slice(11, 13), 4
_ISOLATED, _PIECEWISE, _POLYNOMIAL = 4, 1, 2
_USER_MODEL = ("A", "N", "H", "Cw")
_EXTENSIONS = ("dcline", "reserves", "if", "softlims")


class _Row(NamedTuple):
    matrix: str
    number: int
    line: int
    values: list[float]

    def error(self, problem: str) -> InputError:
        return InputError(f"line {self.line}: {self.matrix} row {self.number}: {problem}")

    def get(self, column: str, may_be_infinite: bool = False) -> float:
        value = self.values[_COLUMNS[self.matrix][column]]
        if math.isnan(value) or (math.isinf(value) and not may_be_infinite):
            raise self.error(f"{column} must be a finite number, not {value}")
        return value


def read(file: InputFile) -> Instance:
    return _Reader(file).instance()


class _Reader:
    def __init__(self, file: InputFile) -> None:
        self.fields = matlab.parse(file.text)
        self.profile, self.reserve = ((), ()) if file.demand is None else read_demand_file(file.demand)
        self.draft = Draft(file.path, len(self.profile) or 1, file.problems)
        self.buses: dict[float, _Row] = {}

    def instance(self) -> Instance:
        draft = self.draft
        for name, matrix in self.fields.items():
            if name in _USER_MODEL and matrix.rows:
                draft.problems.add(
                    f"line {matrix.line}: the user's own rows and costs ({name}) are not supported"
                )
            elif name.partition(".")[0] in _EXTENSIONS and matrix.rows:
                draft.warn(
                    "extensions were ignored, as MATPOWER does until they are enabled", name.partition(".")[0]
                )
        bases = self._rows("baseMVA")
        if not bases or not 0 < bases[0].values[0] < math.inf:
            raise InputError(f"line {self.fields['baseMVA'].line}: baseMVA must be a number above 0")
        draft.read_each(self._rows("bus"), self._bus)
        draft.problems.raise_if_any()
        self._add_loads()
        draft.read_each(self._rows("branch"), lambda row: self._branch(row, bases[0].values[0]))
        generators, costs = self._rows("gen"), self._rows("gencost")
        if len(costs) not in (len(generators), 2 * len(generators)):
            place = f"line {self.fields['gencost'].line}"
            raise draft.problems.fatal(
                f"{place}: gencost has {len(costs)} rows, but gen has {len(generators)}"
            )
        names = [row[0] for row in self.fields["gen_name"].rows] if "gen_name" in self.fields else []
        if len(set(names)) != len(generators) or len(names) != len(generators):
            names = [f"gen{row.number}" for row in generators]
        draft.read_each(
            generators, lambda row: self._generator(row, costs[row.number - 1], names[row.number - 1])
        )
        return draft.finish(reserve=self.reserve)

    def _rows(self, name: str) -> list[_Row]:
        if name not in self.fields:
            raise self.draft.problems.fatal(
                f"the case has no {name}; the file may be truncated, or for power flow only"
            )
        matrix, rows = self.fields[name], []
        least = max(_COLUMNS.get(name, {}).values(), default=0) + 1
        for number, (words, line) in enumerate(zip(matrix.rows, matrix.lines, strict=True), start=1):
            row = _Row(name, number, line, [])
            if len(words) < least or len(words) != len(matrix.rows[0]):
                expected = (
                    f"at least {least} are needed"
                    if len(words) < least
                    else f"row 1 has {len(matrix.rows[0])}"
                )
                raise row.error(f"it has {len(words)} columns, but {expected}")
            try:
                row.values.extend(map(float, words))
            except ValueError:
                raise row.error(f"{quoted(words[len(row.values)])} is not a number") from None
            rows.append(row)
        return rows

    def _bus(self, row: _Row) -> None:
        if (first := self.buses.setdefault(row.get("BUS_I"), row)) is not row:
            raise row.error(f"bus {_name(row.get('BUS_I'))} is in row {first.number} already")

    def _add_loads(self) -> None:
        """A profile scales every bus's demand alike. What the shunts draw comes on top."""
        buses = {number: row for number, row in self.buses.items() if row.get("BUS_TYPE") != _ISOLATED}
        total = sum(row.get("PD") for row in buses.values())
        if self.profile and total <= 0:
            raise InputError("the buses have no demand (PD) by which to share out the profile")
        scale = np.array(self.profile) / total if self.profile else 1.0
        self.draft.loads.update(
            {_name(number): row.get("PD") * scale + row.get("GS") for number, row in buses.items()}
        )

    def _bus_in_service(self, row: _Row, column: str) -> str | None:
        name = _name(row.get(column))
        if row.get(column) not in self.buses:
            raise row.error(f"there is no bus {name}")
        return name if name in self.draft.loads else None

    def _branch(self, row: _Row, base: float) -> None:
        tail, head = self._bus_in_service(row, "F_BUS"), self._bus_in_service(row, "T_BUS")
        if not row.get("BR_STATUS") or tail is None or head is None:
            return
        if not row.get("BR_X"):
            raise row.error("the reactance (BR_X) is 0")
        rating = row.get("RATE_A", may_be_infinite=True)
        line = self.draft.add(
            Line,
            name=f"branch{row.number}",
            from_bus=tail,
            to_bus=head,
            susceptance=base / (row.get("BR_X") * (row.get("TAP") or 1.0)),
            shift=math.radians(row.get("SHIFT")),
            limit=None if rating in (0, math.inf) else rating,
        )
        if any(angles := row.values[_ANGLE_LIMITS]) and len(angles) == 2:
            least, most = (math.radians(angle) if abs(angle) < 360 else angle * math.inf for angle in angles)
            self.draft.add_angle_limit(line, least, most)

    def _generator(self, row: _Row, cost: _Row, name: str) -> None:
        bus = self._bus_in_service(row, "GEN_BUS")
        if row.get("GEN_STATUS") <= 0 or bus is None:
            return
        low, high = row.get("PMIN"), row.get("PMAX")
        if low > high:
            raise row.error(f"PMIN ({low:g}) is above PMAX ({high:g})")
        add_always_on(
            self.draft,
            name=self.draft.unique(name, "generator"),
            bus=bus,
            p_min=low,
            p_max=high,
            cost=_cost(cost, low, high),
            # They are never paid, but count once a user lets the unit stop.
            startup_cost=(StartupStep(off_for=1, cost=cost.get("STARTUP")),) if cost.get("STARTUP") else (),
            shutdown_cost=cost.get("SHUTDOWN"),
        )


def _name(number: float) -> str:
    return f"{number:.15g}"


def _cost(row: _Row, low: float, high: float) -> Cost:
    model, count = row.get("MODEL"), int(row.get("NCOST"))
    if model not in (_PIECEWISE, _POLYNOMIAL):
        raise row.error(f"MODEL must be 1 (points) or 2 (a polynomial), not {model:g}")
    needed = count * (2 if model == _PIECEWISE else 1)
    data = row.values[_COSTS : _COSTS + needed]
    if len(data) != needed or not all(map(math.isfinite, data)):
        raise row.error(f"NCOST is {count}, so {needed} finite numbers must follow")
    if model == _POLYNOMIAL:
        *higher, quadratic, linear, constant = [0.0, 0.0, 0.0, *data]
        if any(higher):
            raise row.error("a polynomial of a degree above 2 is not supported")
        return Cost(quadratic=quadratic, linear=linear, no_load=constant)
    points = list(zip(data[::2], data[1::2], strict=True))
    if count < 2 or any(right[0] <= left[0] for left, right in pairwise(points)):
        raise row.error("there must be two points or more, in rising order of output")
    return cost_of([_envelope(points, low, high)])


def _envelope(points: Curve, low: float, high: float) -> Curve:
    """MATPOWER charges the highest of the lines through the pieces, which is the curve if that is convex."""
    outputs, costs = np.transpose(points)
    slopes = np.diff(costs) / np.diff(outputs)
    heights = costs[:-1] - slopes * outputs[:-1]
    corners, line = [low], np.argmax(heights + slopes * low)
    while len(steeper := np.flatnonzero(slopes > slopes[line])):
        crossings = (heights[line] - heights[steeper]) / (slopes[steeper] - slopes[line])
        line, slack = steeper[crossings.argmin()], ROUNDING * (high - low)
        if corners[-1] + slack < crossings.min() < high - slack:
            corners.append(float(crossings.min()))
    return [(output, float(np.max(heights + slopes * output))) for output in dict.fromkeys([*corners, high])]
