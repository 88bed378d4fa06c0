"""A long horizon as a chain of short solves, each starting from the state that the last one left."""

from persp_bb.uc.rolling.chain import solve_rolling

__all__ = ["solve_rolling"]
