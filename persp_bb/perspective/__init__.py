"""SCIP plugins that add perspective cuts to on/off blocks (Frangioni and Gentile 2002)."""

from persp_bb.perspective.plugin import PerspectivePlugin, attach
from persp_bb.perspective.run import Outcome, run_scip, use_paper_setting

__all__ = ["Outcome", "PerspectivePlugin", "attach", "run_scip", "use_paper_setting"]
