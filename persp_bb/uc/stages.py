"""The two ways to work on a relaxation, and what a solve and the SCIP plugins do alike with either."""

from collections.abc import Callable

from persp_bb.core.arrays import Bools
from persp_bb.core.fallback import fall_back
from persp_bb.search.witness import ProofError
from persp_bb.uc.first_use import has_kernels
from persp_bb.uc.incumbent import FleetIncumbent
from persp_bb.uc.lagrangian.stage import LagrangianStage
from persp_bb.uc.lp.long import LongStage

Stage = LagrangianStage | LongStage


def work_root(incumbent: FleetIncumbent, stage: Stage, broken_start: Bools | None = None) -> None:
    """A schedule, and a first bound."""
    allowed = incumbent.system.thermal.table.allowed()
    if incumbent.is_open and not allowed.all(axis=2).any():
        # With no commitment to choose, one dispatch is the whole problem.
        incumbent.nodes = 1
        incumbent.raise_bound(incumbent.offer_commitment(allowed[..., 1]).bound)
    elif incumbent.is_open:
        _attempt(incumbent, lambda: stage.run(broken_start) if has_kernels(incumbent) else None)


def work_tree(incumbent: FleetIncumbent, stage: Stage) -> None:
    _attempt(incumbent, stage.search)


def _attempt(incumbent: FleetIncumbent, step: Callable[[], None]) -> None:
    try:
        step()
    except ProofError:
        raise
    except Exception as error:
        notice = f"the relaxation failed ({error!r}); the search went on without it"
        incumbent.notices.append(fall_back(notice))
