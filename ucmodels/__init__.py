"""Unit commitment problems: data, files, formulations, pricing and a checker."""

import logging

from ucmodels.checker import CheckReport, Violation, check
from ucmodels.errors import InputError
from ucmodels.examples import example
from ucmodels.formats import read, read_schedule, write
from ucmodels.generator import generate
from ucmodels.horizon import EndState, continue_from, end_state, with_demand
from ucmodels.instance import (
    Bus,
    Constraint,
    Cost,
    Instance,
    Interface,
    Line,
    Link,
    Offer,
    Renewable,
    ReserveProduct,
    Reservoir,
    Source,
    StartupStep,
    Storage,
    Term,
    Unit,
)
from ucmodels.schedule import Schedule

__all__ = [
    "Bus",
    "CheckReport",
    "Constraint",
    "Cost",
    "EndState",
    "InputError",
    "Instance",
    "Interface",
    "Line",
    "Link",
    "Offer",
    "Renewable",
    "ReserveProduct",
    "Reservoir",
    "Schedule",
    "Source",
    "StartupStep",
    "Storage",
    "Term",
    "Unit",
    "Violation",
    "check",
    "continue_from",
    "end_state",
    "example",
    "generate",
    "read",
    "read_schedule",
    "with_demand",
    "write",
]

logging.getLogger(__name__).addHandler(logging.NullHandler())
