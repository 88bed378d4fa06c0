"""From single runs to ratios, verdicts on the targets, cross-checks and the performance profile."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from experiments.benchmark.worker import OURS
from experiments.runner import Experiment, Row, geometric_mean

# The runs on one instance at one gap, by solver.
Race = dict[str, Row]

_CONTRADICTION = 2e-6
_MOST_GROWTH = 15
_MOST_MEGABYTES = 4096


def solved(row: Row) -> bool:
    return row["status"] in ("optimal", "infeasible")


def counted_seconds(row: Row) -> float:
    return float(min(row["seconds"], row["limit"]) if solved(row) else row["limit"])


def peer_runs(race: Race) -> list[Row]:
    """A peer that crashed says nothing of its speed."""
    return [row for solver, row in race.items() if solver != OURS and row["status"] != "failed"]


def speedup(race: Race) -> float | None:
    """The faster peer's time over ours."""
    times = [counted_seconds(row) for row in peer_runs(race)]
    return min(times) / counted_seconds(race[OURS]) if times else None


def shell_speedup(race: Race) -> float | None:
    """The faster peer's solver time over that of our whole process."""
    warm, ours = speedup(race), race[OURS]
    return warm * counted_seconds(ours) / ours["shell_s"] if warm and ours.get("shell_s") else None


def mean_speedup(races: Iterable[Race]) -> float | None:
    return geometric_mean(filter(None, map(speedup, races)))


def race_row(race: Race) -> Row:
    row = {key: race[OURS][key] for key in ("instance", "units", "periods")}
    row |= {solver: _time_cell(run) for solver, run in race.items()}
    row |= {"speed-up": speedup(race), "our gap %": _percent(race[OURS].get("true_gap"))}
    if "shell_s" in race[OURS]:
        row |= {"from the shell, s": race[OURS]["shell_s"], "its speed-up": shell_speedup(race)}
    return row


def _time_cell(row: Row) -> str:
    if solved(row):
        return f"{row['seconds']:.3g} s"
    if row["status"] != "time_limit":
        return str(row["status"])
    if row.get("capped_at") is not None:
        return f"capped at {row['capped_at']:.3g} s"
    left = "no schedule" if row.get("cost") is None else f"{_percent(row['true_gap']) or math.inf:.2g}%"
    return f"> {row['limit']:g} s ({left})"


def _percent(fraction: float | None) -> float | None:
    return None if fraction is None else 100 * fraction


def by_size(races: list[Race]) -> dict[int, list[Race]]:
    groups = defaultdict(list)
    for race in races:
        groups[race[OURS]["units"]].append(race)
    return dict(sorted(groups.items()))


def verdict(name: str, target: str, measured: Any, met: bool) -> Row:
    return {"set": name, "target": target, "measured": measured, "met": met}


def speed_verdicts(name: str, target: float, races: list[Race]) -> Iterator[Row]:
    races = [race for race in races if peer_runs(race)]
    if (overall := mean_speedup(races)) is None:
        return
    yield verdict(name, f"{target:g} times faster ({len(races)} instances)", overall, overall >= target)
    if from_shell := geometric_mean(filter(None, map(shell_speedup, races))):
        yield verdict(name, "faster from the shell too", from_shell, from_shell > 1)
    if name == "thermal":
        if large := mean_speedup(race for race in races if race[OURS]["units"] >= 100):
            yield verdict(name, "25 times faster from 100 units up", large, large >= 25)
        worst, units = min((mean_speedup(group) or 0.0, units) for units, group in by_size(races).items())
        yield verdict(name, "ahead at every size", f"least: {worst:.3g} at {units} units", worst > 1)
    if name == "mixed":
        losses = [race[OURS]["instance"] for race in races if _is_loss(race)]
        yield verdict(
            name, "never over twice a peer's time plus a second", ", ".join(losses) or "none", not losses
        )
    if name == "thermal-fine":
        ours = sum(solved(race[OURS]) for race in races)
        theirs = sum(any(map(solved, peer_runs(race))) for race in races)
        yield verdict(name, "at least as many solved", f"{ours} against {theirs}", ours >= theirs)
    for race in races:
        if race[OURS]["instance"].startswith("ferc"):
            yield _first_schedule_verdict(name, race)


def _is_loss(race: Race) -> bool:
    return any(
        solved(row) and counted_seconds(race[OURS]) > 2 * row["seconds"] + 1 for row in peer_runs(race)
    )


def _first_schedule_verdict(name: str, race: Race) -> Row:
    """A peer that found nothing is only known to need longer than it was given."""
    ours = race[OURS].get("within_1%_s") or math.inf
    theirs, exact = min(
        (row["first_schedule_s"], True) if row.get("cost") else (row.get("capped_at") or row["limit"], False)
        for row in peer_runs(race)
    )
    measured = f"{ours:.3g} s against {'' if exact else 'over '}{theirs:.3g} s"
    return verdict(name, "FERC within 1% before a peer has a schedule", measured, ours < theirs)


def scaling_verdicts(races: list[Race]) -> Iterator[Row]:
    runs = {(row["units"], row["periods"]): row for race in races if (row := race[OURS]).get("peak_mb")}
    for (units, periods), small in runs.items():
        if large := runs.get((10 * units, periods)):
            for what, key in (("time", "seconds"), ("memory", "peak_mb")):
                growth = large[key] / small[key]
                target = (
                    f"{what} grows at most {_MOST_GROWTH} times, {units} to {10 * units} units x {periods}"
                )
                yield verdict(
                    "scaling", target, growth, solved(small) and solved(large) and growth <= _MOST_GROWTH
                )
    if week := runs.get((1000, 168)):
        met = solved(week) and week["peak_mb"] < _MOST_MEGABYTES
        yield verdict("scaling", "1,000 units x 168 solved in 4 GB", f"{week['peak_mb']:.0f} MB", met)


def faults(runs: list[Row], known: dict[str, tuple[float, float]]) -> Iterator[str]:
    """What must never happen: a failure or bad schedule of ours, or any bound above a true cost."""
    bounds: dict[str, list[tuple[Any, str]]] = defaultdict(list)
    costs: dict[str, list[tuple[Any, str]]] = defaultdict(list)
    for row in runs:
        instance, solver, cost = row["instance"], row["solver"], row.get("cost")
        bound = math.inf if row["status"] == "infeasible" else row.get("bound")
        bounds[instance] += [(bound, solver)] * (bound is not None)
        costs[instance] += [(cost, solver)] * (cost is not None)
        if solver == OURS:
            yield from (f"{instance}: {fault}" for fault in _own_faults(row))
    for instance in bounds:
        lower, upper = known.get(instance, (-math.inf, math.inf))
        bound, prover = max([*bounds[instance], (lower, "the reference")])
        cost, finder = min([*costs[instance], (upper, "the reference")])
        if bound > cost + _CONTRADICTION * abs(cost):
            yield f"{instance}: the bound {bound:.9g} of {prover} is above the cost {cost:.9g} of {finder}"


def _own_faults(row: Row) -> Iterator[str]:
    if row["status"] == "failed":
        yield f"our run failed: {row['error']}"
    elif row.get("violation"):
        yield f"our schedule fails the check: {row['violation']}"
    elif row.get("cost") is not None and not math.isclose(row["cost"], row["claimed_cost"], rel_tol=1e-9):
        yield f"we report the cost {row['claimed_cost']:.9g}, but it is {row['cost']:.9g}"
    elif row["status"] == "optimal" and (row["true_gap"] is None or row["true_gap"] > max(row["gap"], 1e-8)):
        yield f"we report a gap of {row['gap']:g} as reached, but it is {row['true_gap']}"


def peer_remarks(runs: list[Row]) -> Iterator[str]:
    for row in runs:
        if row["solver"] != OURS and row.get("error"):
            yield f"{row['instance']}: {row['solver']} failed and is left out: {row['error']}"
        if row["solver"] != OURS and row.get("violation"):
            yield f"{row['instance']}: the last schedule of {row['solver']} is invalid: {row['violation']}"


def plot_profile(experiment: Experiment, races: list[Race]) -> None:
    """Dolan and More (2002). A capped run counts as unsolved, which can only lower its curve."""
    ratios = defaultdict(list)
    for race in races:
        best = min((row["seconds"] for row in race.values() if solved(row)), default=math.inf)
        for solver, row in race.items():
            ratios[solver].append(row["seconds"] / best if solved(row) else math.inf)
    capped = {solver for race in races for solver, row in race.items() if row.get("capped_at") is not None}
    right = 2 * max((ratio for each in ratios.values() for ratio in each if ratio < math.inf), default=1.0)
    with experiment.figure("profile") as figure:
        axes = figure.subplots()
        for solver, each in ratios.items():
            steps = sorted({1.0, right, *(ratio for ratio in each if ratio < math.inf)})
            shares = [sum(ratio <= step for ratio in each) / len(each) for step in steps]
            label = f"{solver} ({len(each)} runs{', some capped' if solver in capped else ''})"
            axes.step(steps, shares, where="post", label=label)
        axes.set(xscale="log", xlim=(1, right), ylim=(-0.02, 1.02), title="Performance profile")
        axes.set(xlabel="time, as a multiple of the fastest solver's", ylabel="share of runs solved")
        axes.legend()
