"""Shows a refused schedule to the user's constraint handlers, so that they add the rows that it breaks.

A handler that checks a solution only says no. It states its rows when it meets an LP's whole point, which
in a large model comes long after the root.
"""

from pyscipopt import SCIP_RESULT, Conshdlr

from persp_bb.search.guard import guarded
from persp_bb.uc.plugin.hosted import HostedSession

_PRIORITY = 10_000_000


class Probe(Conshdlr):
    """It holds no constraint. It acts at a node that the session has put back to be taken without its LP."""

    def __init__(self, session: HostedSession) -> None:
        self.guard, self._session = session.guard, session
        text, first = "tries a refused schedule as a node", {"enfopriority": _PRIORITY}
        session.model.includeConshdlr(self, "probe", text, **first, maxprerounds=0, needscons=False)
        self.model = None

    # One child has the schedule's commitments, and its LP is a mere dispatch. The other child is the whole
    # node again, so nothing is lost.
    @guarded(lambda _: SCIP_RESULT.SOLVELP)
    def consenfops(self, *_: object) -> int:
        session, model = self._session, self.guard.model
        if not session.give_back("lp/solvefreq"):
            return int(SCIP_RESULT.FEASIBLE)
        refused, session.refused = session.refused, None
        if refused is None:
            return int(SCIP_RESULT.SOLVELP)
        bound = model.getCurrentNode().getLowerbound()
        trial, rest = model.createChild(1.0, bound), model.createChild(0.0, bound + 1.0)
        for part, values in zip(session.parts, refused, strict=True):
            states = values[part.layout.formulation.on].ravel().tolist()
            for switch, on in zip(session.switches(part), states, strict=True):
                if switch.getLbLocal() < switch.getUbLocal():
                    (model.chgVarLbNode if on else model.chgVarUbNode)(trial, switch, on)
        session.trial, session.rest = trial.getNumber(), rest.getNumber()
        return int(SCIP_RESULT.BRANCHED)

    def conscheck(self, *_: object) -> dict[str, int]:
        return {"result": SCIP_RESULT.FEASIBLE}

    consenfolp = consenforelax = conscheck

    def conslock(self, *_: object) -> None:
        pass
