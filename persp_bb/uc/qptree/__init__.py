"""The tree of Frangioni and Gentile (2002) on their own model (12)-(17): a QP at each node.

An LP needs rounds of tangents to stand in for that QP. Here a block in the quadratic state simply has
its square in the objective, and a barrier method uses the units' independence to solve the node.
"""

from persp_bb.uc.qptree.explorer import search
from persp_bb.uc.qptree.program import basic_model

__all__ = ["basic_model", "search"]
