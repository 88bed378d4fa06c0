"""The Lagrangian heuristic, which gives SCIP its schedules."""

from pyscipopt import SCIP_HEURTIMING, SCIP_RESULT, SCIP_STAGE, Heur

from persp_bb.core.fallback import fall_back
from persp_bb.search.guard import guarded
from persp_bb.search.witness import ProofError
from persp_bb.uc.plugin.session import NAME, Session

_TIMING = SCIP_HEURTIMING.BEFOREPRESOL | SCIP_HEURTIMING.BEFORENODE | SCIP_HEURTIMING.DURINGLPLOOP
# Ahead of SCIP's own heuristics, several of which start from the best solution.
_PRIORITY = 1_000_000


class LagrangianHeuristic(Heur):
    """It first runs before presolve, and later passes on each exact dispatch of SCIP's own commitments."""

    def __init__(self, session: Session) -> None:
        self.guard, self._session = session.guard, session
        session.model.includeHeur(self, NAME, "schedules from the dual", "L", _PRIORITY, timingmask=_TIMING)
        self.model = None
        session.source = self

    def heurinit(self) -> None:
        self._session.begin()

    def heurinitsol(self) -> None:
        self._session.begin_run()

    # At prices y, a schedule costs L(y) plus each unit's regret, and the search is for plans of low regret
    # that meet the rows together. It needs no proof: SCIP checks every solution against the whole model.
    @guarded()
    def heurexec(self, timing: int, infeasible: bool) -> int:
        session, model = self._session, self.guard.model
        found = model.getNBestSolsFound()
        session.work_root()
        try:
            session.offer()
        except ProofError:
            raise
        except Exception:
            fall_back("a schedule could not be passed to SCIP; the search goes on")
        if model.getStage() == SCIP_STAGE.PRESOLVING and model.getNRuns() <= 1:
            session.consider_presolve()
            session.expect_lps()
        return int(SCIP_RESULT.FOUNDSOL if model.getNBestSolsFound() > found else SCIP_RESULT.DIDNOTFIND)
