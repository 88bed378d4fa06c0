"""A paper's findings, each judged by a stated test on measured figures."""

from collections.abc import Callable, Mapping

from experiments.runner import Row


def finding(
    claim: str, test: str, holds: Callable[[float], bool], **figures: Mapping[str, float | None]
) -> Row:
    """A row of a verdict table. `figures` has the cases of `paper` and `ours`; None is a case not reached."""
    passed = [holds(value) for value in figures["ours"].values() if value is not None]
    verdict = "holds" if all(passed) else "holds in part" if any(passed) else "does not hold"
    if verdict == "holds" and None in figures["ours"].values():
        verdict = "holds where measured"
    shown = {source: ", ".join(map(_shown, cases.items())) or None for source, cases in figures.items()}
    return {"finding": claim, "test": test, **shown, "verdict": verdict if passed else "not measured"}


def ratio(part: float | None, whole: float | None) -> float | None:
    return None if part is None or not whole else part / whole


def _shown(case: tuple[str, float | None]) -> str:
    name, value = case
    return f"{name}: " + ("not reached" if value is None else f"{value:.3g}")
