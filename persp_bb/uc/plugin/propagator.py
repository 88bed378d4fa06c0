"""The propagator that fixes commitments by the Lagrangian's reduced costs."""

import math

import numpy as np
from pyscipopt import SCIP_PROPTIMING, SCIP_RESULT, Prop

from persp_bb.search.guard import guarded
from persp_bb.uc.plugin.relaxator import LagrangianRelaxator
from persp_bb.uc.plugin.session import NAME, Session

# SCIP's result that puts the node back in the queue, which PySCIPOpt does not name.
_DELAYNODE = 18
_PRIORITY = 10_000_000


class RegretPropagator(Prop):
    def __init__(self, session: Session, relaxator: LagrangianRelaxator) -> None:
        self.guard, self._session, self._relaxator = session.guard, session, relaxator
        timing, text = SCIP_PROPTIMING.BEFORELP, "fixes commitments by their regrets"
        session.model.includeProp(self, NAME, text, 0, 0, timing, priority=_PRIORITY, delay=False)
        self.model = None
        self.propinitsol()

    def propinitsol(self) -> None:
        self._seen: object = None

    def propexitpre(self) -> None:
        self._session.give_back()

    propexit = propexitpre

    def propresprop(self, *_: object) -> dict[str, int]:
        return {"result": SCIP_RESULT.DIDNOTFIND}

    @guarded()
    def propexec(self, timing: int) -> int:
        session, model = self._session, self.guard.model
        if model.inProbing() or model.inRepropagation() or self._state() == self._seen:
            return int(SCIP_RESULT.DIDNOTRUN)
        # SCIP would go from the relaxator to the LP without a look at the gap. Only a propagator can put the
        # node back, which makes it look; so the relaxator's bound is asked for here.
        self._relaxator.lift()
        self._seen = self._state()
        if session.prunes(self._relaxator.lifted):
            return int(SCIP_RESULT.CUTOFF)
        if session.closes(self._relaxator.lifted):
            return _DELAYNODE
        result = self._fix()
        return _DELAYNODE if result != SCIP_RESULT.CUTOFF and session.puts_node_back() else result

    def _state(self) -> object:
        model = self.guard.model
        limits = [model.getParam(f"limits/{name}") for name in ("gap", "absgap", "time", "nodes")]
        return model.getCurrentNode().getNumber(), model.getPrimalbound(), limits

    # The regret r(i, t, s) is the rise in unit i's priced cost when it is forced to state s in period t.
    # Every schedule with that state costs at least L(y) + r(i, t, s), whatever the prices y. Where that is
    # no less than SCIP's best solution, the unit has the other state in every better one.
    def _fix(self) -> int:
        session, model, result = self._session, self.guard.model, SCIP_RESULT.DIDNOTFIND
        for part, lagrangian, node, cutoff in session.nodes():
            if cutoff == math.inf or cutoff > part.floor:
                continue
            allowed = node.allowed
            if allowed.any(axis=-1).all():
                allowed = lagrangian.relaxator.narrow(node, cutoff)
            if not allowed.any(axis=-1).all():
                return int(SCIP_RESULT.CUTOFF)
            if (witness := part.incumbent.witness) is not None:
                witness.check_fixing(node.allowed, allowed, cutoff)
            switches = session.switches(part)
            for k, state in np.argwhere((node.allowed & ~allowed).reshape(-1, 2)).tolist():
                tighten = model.tightenVarUb if state else model.tightenVarLb
                is_infeasible, is_tightened = tighten(switches[k], 1.0 - state)
                if is_infeasible:
                    return int(SCIP_RESULT.CUTOFF)
                if is_tightened:
                    session.counts["fixed"] += 1
                    result = SCIP_RESULT.REDUCEDDOM
        return int(result)
