"""The DC power flow of an instance with buses, and the limits on it, found as they are broken."""

from ucmodels.network.grid import Grid
from ucmodels.network.limits import Limits

__all__ = ["Grid", "Limits"]
