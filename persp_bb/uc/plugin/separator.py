"""The capacity cuts as a separator, so that SCIP's LP has them too."""

from itertools import pairwise

import numpy as np
from pyscipopt import SCIP_RESULT, Sepa, Variable

from persp_bb.search.guard import guarded
from persp_bb.uc.cuts.linear import LinearCuts
from persp_bb.uc.plugin.layout import Layout
from persp_bb.uc.plugin.session import Part, Session

_PRIORITY, _FREQUENCY = 1000, 5


class CapacitySeparator(Sepa):
    def __init__(self, session: Session) -> None:
        self.guard, self._session = session.guard, session
        text = "capacity comes in whole units"
        session.model.includeSepa(self, "capacity", text, _PRIORITY, _FREQUENCY)
        self.model = None
        self._cuts: dict[Layout, LinearCuts] = {}

    # A period's balance and reserve ask for sum(c_i * on_i) >= d, where c_i is the most that unit i can give
    # in its state. Mixed-integer rounding of that row holds for every whole commitment. It rests on the
    # fleet's own rows alone, so it is valid in the whole tree, whatever the objective and the other rows.
    @guarded()
    def sepaexeclp(self) -> int:
        result = SCIP_RESULT.DIDNOTFIND
        if not self._session.parts:
            self._session.prepare()
        for part in self._session.parts if self._session.is_intact else ():
            before = self._session.counts["separated"]
            if self._separate(part):
                return int(SCIP_RESULT.CUTOFF)
            if self._session.counts["separated"] > before:
                result = SCIP_RESULT.SEPARATED
        return int(result)

    def _separate(self, part: Part) -> bool:
        """Returns whether a cut shows the node to be infeasible."""
        model, layout, incumbent = self.guard.model, part.layout, part.incumbent
        if layout not in self._cuts:
            self._cuts[layout] = LinearCuts(layout.system, layout.formulation)
        cuts, count = self._cuts[layout], layout.formulation.cost.size
        x = np.fromiter(map(Variable.getLPSol, layout.variables), float, count)
        matrix, least = cuts.rows(cuts.against(x, range(layout.system.periods)), count)
        if incumbent.witness is not None and incumbent.known is not None:
            incumbent.witness.check_cuts(matrix @ layout.formulation.point(incumbent.known), least)
        columns, weights = matrix.indices.tolist(), matrix.data.tolist()
        for (begin, end), side in zip(pairwise(matrix.indptr.tolist()), least.tolist(), strict=True):
            row = model.createEmptyRowSepa(self, "capacity", side, None, local=False)
            model.cacheRowExtensions(row)
            for column, weight in zip(columns[begin:end], weights[begin:end], strict=True):
                model.addVarToRow(row, layout.variables[column], weight)
            model.flushRowExtensions(row)
            is_useful = model.isCutEfficacious(row)
            is_infeasible = is_useful and model.addCut(row)
            model.releaseRow(row)
            self._session.counts["separated"] += is_useful
            if is_infeasible:
                return True
        return False
