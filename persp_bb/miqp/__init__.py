"""Finds the on/off blocks of a given MIQP, and solves it with perspective cuts."""

from persp_bb.miqp.solve import solve_miqp

__all__ = ["solve_miqp"]
