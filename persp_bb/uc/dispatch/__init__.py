"""The cheapest output for a given commitment, a proven bound on it, and its prices."""

from persp_bb.uc.dispatch.dispatcher import Dispatch, Dispatcher

__all__ = ["Dispatch", "Dispatcher"]
