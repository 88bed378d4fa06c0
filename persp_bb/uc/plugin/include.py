"""Puts the fleet's plugins into a model."""

from persp_bb.uc.plugin.heuristic import LagrangianHeuristic
from persp_bb.uc.plugin.propagator import RegretPropagator
from persp_bb.uc.plugin.relaxator import LagrangianRelaxator
from persp_bb.uc.plugin.separator import CapacitySeparator
from persp_bb.uc.plugin.session import Session


def include_plugins(session: Session, paper: bool = False) -> None:
    """The paper's setting has the heuristic alone."""
    LagrangianHeuristic(session)
    if not paper:
        RegretPropagator(session, LagrangianRelaxator(session))
        CapacitySeparator(session)
