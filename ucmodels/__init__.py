"""Unit commitment problems: data, files, formulations, pricing and a checker."""

import logging

from ucmodels.checker import CheckReport, Violation, check
from ucmodels.errors import InputError
from ucmodels.examples import example
from ucmodels.formats import read, read_schedule, write
from ucmodels.generator import generate
from ucmodels.horizon import EndState, continue_from, end_state
from ucmodels.instance import Cost, Instance, Renewable, Reservoir, StartupStep, Unit
from ucmodels.schedule import Schedule

__all__ = [
    "CheckReport",
    "Cost",
    "EndState",
    "InputError",
    "Instance",
    "Renewable",
    "Reservoir",
    "Schedule",
    "StartupStep",
    "Unit",
    "Violation",
    "check",
    "continue_from",
    "end_state",
    "example",
    "generate",
    "read",
    "read_schedule",
    "write",
]

logging.getLogger(__name__).addHandler(logging.NullHandler())
