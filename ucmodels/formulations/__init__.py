"""A unit commitment instance as the rows and columns of a mixed-integer quadratic program."""

from ucmodels.formulations.assemble import formulate
from ucmodels.formulations.export import write_miqp
from ucmodels.formulations.program import Formulation

__all__ = ["Formulation", "formulate", "write_miqp"]
