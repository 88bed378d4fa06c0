"""The paper's findings, each put to the same test on its figures and on ours."""

import csv
import math
import statistics
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

from experiments.runner import Row

STRATEGIES = ("000", "TDM", "TDS", "TLM", "TLS", "RDM", "RDS", "RLM", "RLS")

# By instance, then by method. A row has `nodes`, `seconds` and `gap_percent`; in a tree's row, the
# gap is None if the target was reached.
Table = dict[str, dict[str, Row]]


class Evidence(NamedTuple):
    text: str
    holds: bool


def published(number: int) -> Table:
    """One of the paper's tables. Its Table 2 is that of the dual simplex method."""
    table: Table = {}
    with Path(__file__).with_name("published.csv").open(encoding="utf-8") as file:
        for line in csv.DictReader(file):
            if int(line["table"]) == number:
                row = {
                    key: float(line[key]) if line[key] else None
                    for key in ("nodes", "seconds", "gap_percent")
                }
                table.setdefault(line["instance"], {})[line["method"]] = row
    return table


def verdicts(trees: Table, roots: Table) -> list[Row]:
    """`trees` has the nine strategies and the method "general"."""
    paper_trees = {name: runs | published(4)[name] for name, runs in published(2).items()}
    rows = [
        _verdict("One round of cuts shrinks the root gap up to about tenfold", _shrinks, published(3), roots)
    ]
    return rows + [_verdict(finding, test, paper_trees, trees) for finding, test in _TREE_FINDINGS.items()]


def _verdict(finding: str, test: Callable[[Table], Evidence], paper: Table, ours: Table) -> Row:
    there, here = test(paper), test(ours)
    return {
        "finding": finding,
        "paper": there.text,
        "holds there": there.holds,
        "ours": here.text,
        "holds here": here.holds,
    }


def _shrinks(roots: Table) -> Evidence:
    """Taken to hold if the gap is typically halved, and at best cut to a fifth."""
    before, after = ([runs[method]["gap_percent"] for runs in roots.values()] for method in ("000", "xxS"))
    factors = [old / max(new, 1e-4) for old, new in zip(before, after, strict=True)]
    typical, best = statistics.median(factors), max(factors)
    gaps = f"{statistics.median(before):.2g}% to {statistics.median(after):.2g}%"
    return Evidence(f"median {gaps}; {typical:.2g}-fold, at best {best:.2g}-fold", typical >= 2 and best >= 5)


def _rank(run: Row, time: str = "seconds") -> tuple[float, float]:
    """Runs that reach the target are ordered by time, and come before the others, ordered by gap."""
    if run["gap_percent"] is not None:
        return run["gap_percent"], math.inf
    return 0.0, run[time if time in run else "seconds"]


def _beats(
    pairs: Iterable[tuple[str, str]], share: float = 0.5, time: str = "seconds"
) -> Callable[[Table], Evidence]:
    """Taken to hold if the first of a pair wins more than `share` of the comparisons that are not ties."""
    listed = list(pairs)

    def test(trees: Table) -> Evidence:
        ranks = [
            (_rank(runs[first], time), _rank(runs[second], time))
            for runs in trees.values()
            for first, second in listed
        ]
        wins, losses = sum(a < b for a, b in ranks), sum(a > b for a, b in ranks)
        return Evidence(f"wins {wins}, loses {losses}", wins > share * (wins + losses))

    return test


def _tls_leads(trees: Table) -> Evidence:
    """Among the strategies that cut throughout the tree, which is the comparison the paper makes."""
    leads: Counter[str] = Counter()
    for runs in trees.values():
        ranks = {code: _rank(runs[code]) for code in STRATEGIES if code[0] == "T"}
        leads.update(code for code, rank in ranks.items() if rank == min(ranks.values()))
    counts = ", ".join(f"{code} {count}" for code, count in leads.most_common())
    return Evidence(f"first on: {counts}", leads["TLS"] > len(trees) / 2)


_TREE_FINDINGS = {
    "Every cut strategy beats 000": _beats(((code, "000") for code in STRATEGIES[1:]), share=0.9),
    "T beats R": _beats((code, "R" + code[1:]) for code in STRATEGIES if code[0] == "T"),
    "L beats D": _beats((code, code.replace("L", "D")) for code in STRATEGIES if code[1] == "L"),
    "TLS is usually the fastest of the T strategies": _tls_leads,
    "TLS beats the general MIQP solver": _beats([("TLS", "general")], time="total_seconds"),
}
