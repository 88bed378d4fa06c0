"""When blocks get which cuts: the paper's nine strategies, and ours.

A block is *quadratic* while plain tangents hold it to its cost at the end of every node, which gives
the bound of the continuous QP. From its first violated perspective cut it is *linearized*, and only
perspective cuts describe it.
"""

import math
from dataclasses import dataclass
from itertools import product


@dataclass(frozen=True)
class Strategy:
    """Rounds of perspective separation per node, and how blocks move between their two states."""

    root_rounds: float
    node_rounds: float
    # A block is quadratic again in the subtree where its u is fixed to 1.
    delinearize: bool = False
    # Blocks are linearized from the start, are cut where u = 1 too, and only as far as the gap needs.
    eager: bool = False


def _from_code(cut: str, delin: str, single: str) -> Strategy:
    rounds = 1 if single == "S" else math.inf
    return Strategy(rounds, rounds if cut == "T" else 0, delinearize=delin == "D")


STRATEGIES = {
    "auto": Strategy(root_rounds=100, node_rounds=2, eager=True),
    "000": Strategy(root_rounds=0, node_rounds=0),
    **{"".join(code): _from_code(*code) for code in product("TR", "DL", "MS")},
}


def strategy_named(code: str) -> Strategy:
    if code not in STRATEGIES:
        raise ValueError(f"strategy must be one of {', '.join(STRATEGIES)}, not {code!r}")
    return STRATEGIES[code]
