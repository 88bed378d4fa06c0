"""Why an instance is infeasible: which periods fail, by how much, and which rule of which plants binds."""

from persp_bb.core.monitor import Monitor
from persp_bb.uc.diagnosis.quick import quick_causes
from ucmodels import Instance

__all__ = ["diagnose", "quick_causes"]


def diagnose(instance: Instance, monitor: Monitor) -> tuple[str, ...]:
    """A sentence per cause. The quick checks answer if they can; otherwise an elastic model does."""
    if causes := quick_causes(instance):
        return causes
    from persp_bb.uc.diagnosis.inquiry import Inquiry

    with monitor.phase("diagnosis"):
        return Inquiry(instance, monitor).causes()
