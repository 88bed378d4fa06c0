"""The options of a solve, validated once."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

STRATEGIES = ("auto", "000", "TDM", "TDS", "TLM", "TLS", "RDM", "RDS", "RLM", "RLS")
DUAL_METHODS = ("boxstep", "incremental", "full-step", "kelley", "analytic-centre")

UC_GAP = 1e-3
MIQP_GAP = 1e-4
# Below this, rounding in the solvers decides and not the model; a smaller gap is read as this one.
SMALLEST_GAP = 1e-8


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How good an answer must be, how long it may take, and which method finds it."""

    gap: float
    time_limit: float | None = None
    node_limit: int | None = None
    threads: int = 1
    seed: int = 0
    strategy: str = "auto"
    paper: bool = False
    dual_method: str = "boxstep"
    # A feasible point that no step of the search may cut off: a schedule, or values by name.
    debug_solution: Any = None

    def __post_init__(self) -> None:
        _require(_is_number(self.gap) and 0 <= self.gap < 1, "gap", self.gap, "a fraction from 0 to below 1")
        if self.time_limit is not None:
            valid = _is_number(self.time_limit) and self.time_limit >= 0
            _require(valid, "time_limit", self.time_limit, "a number of seconds, 0 or more")
        for name, least in (("node_limit", 0), ("threads", 1), ("seed", 0)):
            value = getattr(self, name)
            valid = (isinstance(value, Integral) and int(value) >= least) or (name, value) == (
                "node_limit",
                None,
            )
            _require(valid, name, value, f"a whole number, {least} or more")
        for name, choices in (("strategy", STRATEGIES), ("dual_method", DUAL_METHODS)):
            _require(
                getattr(self, name) in choices, name, getattr(self, name), "one of " + ", ".join(choices)
            )

    @property
    def target_gap(self) -> float:
        return max(self.gap, SMALLEST_GAP)

    @property
    def cut_strategy(self) -> str:
        """In the paper's setting, `auto` means the strategy that the paper found fastest."""
        return "TLS" if self.paper and self.strategy == "auto" else self.strategy


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not math.isnan(value)


def _require(valid: bool, name: str, value: object, expected: str) -> None:
    if not valid:
        raise ValueError(f"{name} must be {expected}, not {value!r}")
