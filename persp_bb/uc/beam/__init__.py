"""A commitment by beam search over time, through the joint states of the units.

A partial schedule is judged by what it has cost, plus what each unit alone would still cost at the dual's
prices. The work is linear in the horizon, and good choices on different days add up.
"""

from persp_bb.uc.beam.costs import Guide
from persp_bb.uc.beam.search import Beam

__all__ = ["Beam", "Guide"]
