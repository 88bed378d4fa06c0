"""What a user of PySCIPOpt sees: `attach_fleet`, and the fleet that it returns."""

import gc
import os
import weakref
from itertools import product, repeat
from typing import Any

import numpy as np
from pyscipopt import SCIP_STAGE, Model, Variable

from persp_bb.core.monitor import finite
from persp_bb.perspective import attach
from persp_bb.uc.plugin.hosted import HostedSession
from persp_bb.uc.plugin.include import include_plugins
from persp_bb.uc.plugin.layout import Layout
from persp_bb.uc.plugin.probe import Probe
from persp_bb.uc.plugin.reading import Attachment
from ucmodels import Instance, Schedule, read
from ucmodels.formulations.assemble import in_full
from ucmodels.formulations.export import names_of
from ucmodels.plants.kind import POWER
from ucmodels.plants.thermal import ON, START
from ucmodels.scale import Scale
from ucmodels.system import System
from ucmodels.validate import validate

# By the model's identity. Its plugins keep a session alive.
_sessions: "weakref.WeakValueDictionary[int, HostedSession]" = weakref.WeakValueDictionary()


def attach_fleet(
    model: Model, instance: Instance | str | os.PathLike[str], strategy: str = "auto"
) -> "Fleet":
    """Add a fleet's variables, rows and plugins to a PySCIPOpt model.

    Put `fleet.cost` in the objective, add whatever else you need, and call `model.optimize()`.

    Args:
        model: A model that has not been solved, or on which `freeTransform` has been called.
        instance: A unit commitment instance, or a file that holds one.
        strategy: When the quadratic costs get perspective cuts: `auto`, `000`, or a code such as `TLS`.
    """
    if isinstance(instance, str | os.PathLike):
        instance = read(instance)
    elif not isinstance(instance, Instance):
        raise TypeError(f"instance must be a ucmodels.Instance or a path, not {type(instance).__name__}")
    validate(instance)
    # Building makes a great many objects and no garbage. Searching them for it would add a quarter.
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        return Fleet(model, instance, strategy)
    finally:
        if was_collecting:
            gc.enable()


class Variables(dict[tuple[str, int], Variable]):
    """By a plant's name and a period, which counts from 0."""

    def __missing__(self, key: object) -> Variable:
        periods = 1 + max((t for _, t in self), default=-1)
        raise KeyError(f"no variable for {key!r}; give a plant's name and a period from 0 to {periods - 1}")


class Fleet:
    """A fleet in a model. All its numbers are in the instance's own units.

    Attributes:
        power: The output of every plant, as `power[name, t]`. A storage's is its discharge less its charge.
        on: Whether a thermal unit runs.
        start: Whether a thermal unit starts.
        cost: A linear expression that is the schedule's cost wherever the objective presses on it.
    """

    def __init__(self, model: Model, instance: Instance, strategy: str) -> None:
        self.model, self.instance = model, instance
        self._scale = scale = Scale(instance, is_whole=False)
        system = System(scale.scaled)
        formulation = in_full(system, "tight")
        self._blocks = attach(model, strategy)
        self._session = _session_of(model)
        # The handler's own constraint, which `attach` has just added, is the first of the fleet's.
        first_row, count = model.getNConss() - 1, len(self._session.fleets)
        prefix = f"fleet{count + 1}_" if count else ""
        inner = prefix if scale.power == 1 else f"{prefix}scaled_"
        names = [inner + name for name in names_of(formulation.columns, formulation)]
        self._layout = layout = Layout(self._blocks, system, formulation, names, is_lean=True)

        self.power, self.on, self.start = Variables(), Variables(), Variables()
        cells: list[tuple[Variable, int, float]] = []
        named = [(kind, POWER, self.power, scale.power) for kind in system.kinds if kind.is_named]
        states = [(system.thermal, ON, self.on, 1.0), (system.thermal, START, self.start, 1.0)]
        for kind, quantity, by_name, unit in (*named, *states):
            numbers = kind.cells[:, quantity].ravel()
            variables = layout.variables_of(model, numbers, unit, prefix)
            by_name.update(zip(product(kind.names, range(instance.periods)), variables, strict=True))
            cells += zip(variables, numbers.tolist(), repeat(unit))
        for variable, _, _ in cells:
            # A lazy row over it then stays a row over it, which the relaxation can take in.
            model.markDoNotAggrVar(variable)
            model.markDoNotMultaggrVar(variable)
        self.cost = layout.objective(scale.money)
        self._number = count
        self._session.fleets.append(Attachment(model, instance, scale, layout, cells, first_row))

    def schedule(self, solution: Any = None) -> Schedule:
        """The schedule of a SCIP solution, by default the best."""
        if solution is None:
            if not self.model.getNSols():
                raise ValueError(f"the model has no solution (its status is {self.model.getStatus()})")
            solution = self.model.getBestSol()
        return self._scale.to_user(self._layout.schedule(solution))

    @property
    def notices(self) -> tuple[str, ...]:
        """What the latest solve had to do without."""
        parts = self._session.parts[self._number :][:1]
        return (*self._session.notices, *(notice for part in parts for notice in part.incumbent.notices))

    @property
    def stats(self) -> dict[str, Any]:
        """Counts from the latest solve: those of `attach`, and those of the plugins that all fleets share."""
        session = self._session
        is_known = session.bound > -np.inf and self.model.getStage() != SCIP_STAGE.PROBLEM
        bound = finite(session.sense * min(session.bound, session.primal)) if is_known else None
        return self._blocks.stats | session.counts | {"lagrangian_bound": bound}


def _session_of(model: Model) -> HostedSession:
    session = _sessions.get(id(model))
    if session is None or session.model is not model:
        session = _sessions[id(model)] = HostedSession(model)
        include_plugins(session)
        Probe(session)
        # The modeller cannot give values to the variables that the fleet keeps to itself.
        model.setParam("heuristics/completesol/maxunknownrate", 1.0)
    return session
