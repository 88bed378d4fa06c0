"""What the plugins of one model share: each fleet's relaxation, and the way to and from SCIP's terms.

Costs here are the model's objective, negated if it is maximised.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from pyscipopt import Heur, Model, Variable

from persp_bb.core.arrays import Floats
from persp_bb.search.explorer import Node
from persp_bb.search.guard import Guard
from persp_bb.search.incumbent import ABSOLUTE_GAP
from persp_bb.uc.incumbent import FleetIncumbent
from persp_bb.uc.lagrangian.relaxation import PricePoint
from persp_bb.uc.lagrangian.root import Lagrangian
from persp_bb.uc.plugin.extension import ExtendedIncumbent
from persp_bb.uc.plugin.layout import Layout
from persp_bb.uc.stages import Stage, work_root, work_tree

# Of the heuristic, the relaxator and the propagator, in SCIP's parameters.
NAME = "lagrangian"
# What the relaxation may spend on a search of its own before SCIP's LP takes over, in units of effort.
_FIRST_EFFORT, _EFFORT_PER_CELL = 5.0, 0.01
# Costs that differ by less than this share are one cost, rounded in two ways.
_SAME = 1e-6
# The relaxation proves no smaller gap than 1e-8, which is well inside SCIP's own tolerances.
_CLOSED = 2e-8


@dataclass(eq=False)
class Part:
    """One fleet's relaxation. Without a stage, it only supplies its schedule."""

    layout: Layout
    incumbent: FleetIncumbent
    stage: Stage | None
    # The objective for each unit of the incumbent's cost.
    rate: float = 1.0
    # The modeller's variables that it prices, and the least cost outside the bounds that it gave them.
    own: list[Variable] = field(default_factory=list)
    floor: float = math.inf
    # Costs closer than this cannot be told apart.
    resolution: float = ABSOLUTE_GAP
    has_root: bool = False
    has_searched: bool = False
    # Those of the latest node that the relaxator bounded.
    prices: PricePoint | None = None

    @property
    def bound(self) -> float:
        return self.rate * min(self.incumbent.bound, self.floor)

    @property
    def may_search(self) -> bool:
        return self.stage is not None and not (self.has_searched or self.incumbent.closed)

    def values(self) -> Floats:
        """Those of the layout's variables and then the modeller's, at the best schedule."""
        incumbent = self.incumbent
        assert incumbent.schedule is not None
        schedule = incumbent.scale.from_user(incumbent.schedule)
        own = incumbent.own_values(schedule) if isinstance(incumbent, ExtendedIncumbent) else np.empty(0)
        return np.append(self.layout.values(schedule), own)

    def take(self, solution: Any) -> None:
        """Dispatch the commitment of one of SCIP's solutions exactly."""
        schedule = self.layout.schedule(solution)
        if self.incumbent.offer_commitment(schedule.on, schedule).cost == math.inf:
            self.incumbent.offer_scaled(schedule)


class Session(ABC):
    """It holds its model weakly, since the model holds the plugins and they hold it."""

    def __init__(self, model: Model, parts: list[Part]) -> None:
        self.guard, self.parts = Guard(model), parts
        self.source: Heur | None = None
        self.counts = dict.fromkeys(("schedules", "bounded_nodes", "fixed", "separated"), 0)
        # Whether the parts' bounds hold for the model, and whether it has their rows as they were.
        self.proves = self.is_intact = True
        self._borrowed: dict[str, int] = {}
        self.begin()

    @property
    def model(self) -> Model:
        return self.guard.model

    def begin(self) -> None:
        """The problem has been transformed anew."""
        self._offered, self._owes_presolve, self._has_first_cuts = math.inf, False, False
        self.counts = dict.fromkeys(self.counts, 0)
        self.begin_run()

    def begin_run(self) -> None:
        """Presolve has changed the transformed variables and objective."""
        self._line: tuple[float, float] | None = None
        self._switches: dict[Layout, list[Variable]] = {}

    def prepare(self) -> None:  # noqa: B027
        """Bring the parts up to date with the model."""

    def work_root(self) -> None:
        for part in self.parts:
            if part.stage is not None and not part.has_root:
                work_root(part.incumbent, part.stage)
                part.has_root = part.stage.lagrangian is not None or not part.incumbent.monitor.stop_reason

    def search(self) -> None:
        """Each relaxation's own tree, for as long as it may close the gap and is within its budget."""
        for part in self.parts:
            if part.stage is not None and part.may_search and self.is_exact and not self._must_pause(part):
                incumbent = part.incumbent
                budget = incumbent.effort + _FIRST_EFFORT + _EFFORT_PER_CELL * len(part.layout.on)
                incumbent.must_pause = partial(self._must_pause, part, budget)
                try:
                    work_tree(incumbent, part.stage)
                finally:
                    incumbent.must_pause = None
                part.has_searched = not (incumbent.monitor.stop_reason or self._must_pause(part))
                self.offer()

    def _must_pause(self, part: Part, budget: float = math.inf) -> bool:
        return part.incumbent.effort > budget

    @property
    def cost(self) -> float:
        return sum(part.rate * part.incumbent.cost for part in self.parts)

    @property
    def bound(self) -> float:
        bounds = [part.bound for part in self.parts]
        return sum(bounds) if self.proves and bounds and -math.inf not in bounds else -math.inf

    @property
    def sense(self) -> int:
        return 1 if self.model.getObjectiveSense() == "minimize" else -1

    @property
    def primal(self) -> float:
        """What SCIP has to beat: its best solution, or the objective limit."""
        value = self.sense * self.model.getPrimalbound()
        return math.inf if self.model.isInfinity(value) else float(value)

    @property
    def is_exact(self) -> bool:
        """Whether nothing that the relaxations leave out has yet made their schedule dearer."""
        cost = self._offered
        return self.proves and (cost == math.inf or self.primal <= cost + _SAME * (1 + abs(cost)))

    def prunes(self, bound: float) -> bool:
        """Whether a node with this bound holds nothing better than SCIP has."""
        primal, least = self.primal, 2 * sum(part.rate * part.resolution for part in self.parts)
        return bound == math.inf or (primal < math.inf and bound >= primal - _CLOSED * abs(primal) - least)

    def closes(self, bound: float) -> bool:
        """Whether this bound on the whole model ends the solve. SCIP divides by the smaller side."""
        primal, model = self.primal, self.model
        gap = model.getParam("limits/gap") * min(abs(primal), abs(bound)) if primal * bound > 0 else 0.0
        allowed = max(gap, model.getParam("limits/absgap"))
        return self.prunes(bound) or (math.isfinite(primal - bound) and primal - bound <= allowed)

    def offer(self) -> None:
        """Give SCIP the relaxations' best schedules, if it has not seen them."""
        cost = self.cost
        if not cost < self._offered:
            return
        self._offered = cost
        if cost < self.primal or not self.proves:
            values = [part.values() for part in self.parts]
            if not self.submit(values):
                self._refused(values)

    @abstractmethod
    def _refused(self, values: list[Floats]) -> None:
        """SCIP has not taken the solution with these values."""

    def submit(self, values: list[Floats]) -> bool:
        """Returns whether SCIP took the solution that has these values for each part."""
        model = self.model
        solution = model.createOrigSol(self.source)
        for part, own in zip(self.parts, values, strict=True):
            variables, used = part.layout.variables + part.own, np.flatnonzero(own)
            for k, value in zip(used.tolist(), own[used].tolist(), strict=True):
                model.setSolVal(solution, variables[k], value)
        is_taken = bool(model.trySol(solution, printreason=False))
        self.counts["schedules"] += is_taken
        return is_taken

    def transformed(self, cost: float) -> float:
        """A cost in the terms of the presolved objective, which SCIP has shifted and may have scaled."""
        if self._line is None:
            model, solution = self.model, self.model.createSol()
            origin, slope = self.sense * model.getSolObjVal(solution), 1.0
            for variable in self._transformed_variables():
                if (
                    variable.isActive()
                    and variable.getObj()
                    and variable.getLbGlobal() < variable.getUbGlobal()
                ):
                    far = 1e6 * (1 + abs(origin))
                    model.setSolVal(solution, variable, far / variable.getObj())
                    slope = (self.sense * model.getSolObjVal(solution) - origin) / far
                    break
            model.freeSol(solution)
            self._line = origin, slope
        return (cost - self._line[0]) / self._line[1]

    def _transformed_variables(self) -> Iterator[Variable]:
        """All of them, but first some that are likely to have a cost, since listing all takes long."""
        yield from map(self.model.getTransformedVar, self.parts[0].layout.on[-10:])
        yield from self.model.getVars(transformed=True)

    def switches(self, part: Part) -> list[Variable]:
        """The commitments as transformed variables, since only those have local bounds."""
        if part.layout not in self._switches:
            self._switches[part.layout] = list(map(self.model.getTransformedVar, part.layout.on))
        return self._switches[part.layout]

    def nodes(self) -> Iterator[tuple[Part, Lagrangian, Node, float]]:
        """Each part that has a dual, with SCIP's node as it sees it, and the cost at which it would prune."""
        for part in self.parts if math.isfinite(self.bound) else ():
            if part.stage is not None and (lagrangian := part.stage.lagrangian) is not None:
                root, switches = lagrangian.root, self.switches(part)
                may_rest = np.fromiter(map(Variable.getLbLocal, switches), float) < 0.5
                may_run = np.fromiter(map(Variable.getUbLocal, switches), float) > 0.5
                allowed = root.allowed & np.stack([may_rest, may_run], axis=-1).reshape(root.allowed.shape)
                node = Node(allowed, root.bound, part.prices or root.start)
                yield part, lagrangian, node, (self.primal - self.bound + part.bound) / part.rate

    def consider_presolve(self) -> None:
        """Put presolve off while the relaxations alone may end the solve, since it can take far longer."""
        model = self.model
        if model.getParam("presolving/maxrounds") == 0 or model.getStatus() != "unknown":
            return
        if min(model.getParam(f"{kind}/{NAME}/freq") for kind in ("relaxing", "propagating")) < 0:
            return
        may_restart = model.getParam("presolving/maxrestarts") != 0
        if self.closes(self.bound) or (may_restart and self._may_close()):
            self._owes_presolve = may_restart
            self.borrow("presolving/maxrounds", 0)

    def expect_lps(self) -> None:
        """Give the model what only its LPs need, unless presolve has been put off."""
        if not (self._has_first_cuts or self._owes_presolve or self._borrowed):
            self._has_first_cuts = True
            for part in self.parts:
                part.layout.add_first_cuts(self.model, part.layout.variables)

    def _may_close(self) -> bool:
        return self.is_exact and any(part.may_search for part in self.parts)

    def borrow(self, parameter: str, value: int) -> None:
        """Change one of SCIP's parameters until `give_back`."""
        self._borrowed.setdefault(parameter, self.model.getParam(parameter))
        self.model.setParam(parameter, value)

    def give_back(self, *parameters: str) -> bool:
        """Restore these parameters, or all. Returns whether any had been borrowed."""
        owed = [name for name in self._borrowed if not parameters or name in parameters]
        for name in owed if self.model is not None else ():
            self.model.setParam(name, self._borrowed.pop(name))
        return bool(owed)

    def puts_node_back(self) -> bool:
        """Asks for a restart if presolve was put off in vain. It then has the propagator's fixings too."""
        if not self._owes_presolve or any(part.incumbent.monitor.stop_reason for part in self.parts):
            return False
        self._owes_presolve = False
        self.expect_lps()
        self.model.restartSolve()
        return True
