"""One fleet under many demand curves. Each starts from the finished scenario nearest to it."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

import ucmodels
from persp_bb.api import solve
from persp_bb.batch.campaign import Campaign, complete_options, settings_from
from persp_bb.batch.carry import Carry, PlanMemory
from persp_bb.batch.executor import Failure, ShouldStop, Task
from persp_bb.batch.folder import ResultFolder, fingerprint
from persp_bb.batch.outcomes import OnOutcome, Summary, outcome_of
from persp_bb.core.monitor import Monitor
from persp_bb.core.result import Result
from ucmodels import InputError, Instance, with_demand
from ucmodels.errors import Problems, quoted
from ucmodels.formats import read_demands
from ucmodels.formats.text.files import PathLike
from ucmodels.limits import number_fault
from ucmodels.validate import validate

# Curves by name, curves that are named "1", "2" and so on, or a CSV file with a column for each.
Demands = Mapping[str, ArrayLike] | Iterable[ArrayLike] | PathLike

# The plans of only this many scenarios are held, the latest ones.
_CARRIES_HELD = 32


class ScenarioResults(dict[str, Result]):
    """Each scenario's result, in the order given. One that failed or never began is only in `summary`."""

    def __init__(self, results: Mapping[str, Result], summary: Summary) -> None:
        super().__init__((o.name, results[o.name]) for o in summary.outcomes if o.name in results)
        self.summary = summary


class _Solved(NamedTuple):
    result: Result
    carry: Carry | None


def solve_scenarios(
    instance: Instance | PathLike,
    demands: Demands,
    *,
    reuse: bool = True,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: OnOutcome = None,
    **options: Any,
) -> ScenarioResults:
    """Solve the instance with each of `demands` in the place of its own. Reserve stays as it is.

    `options` are those of `solve`, and apply to each scenario. The solves run on `jobs` local processes,
    on the Dask cluster of `scheduler`, or else in this process. `progress` is called with each outcome.
    Ctrl-C returns what has been solved.
    """
    options, cases = complete_options(options), _cases(instance, demands)
    campaign, results = Campaign(cases, jobs, scheduler, progress), {}

    def finish(name: str, value: Result | Failure) -> None:
        if isinstance(value, Result):
            results[name] = value
        campaign.record(outcome_of(name, value))

    return ScenarioResults(results, _run(campaign, cases, options, reuse, finish))


def run_scenarios(
    instance: Instance | PathLike,
    demands: Demands,
    folder: PathLike,
    *,
    reuse: bool = True,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: OnOutcome = None,
    protect: Iterable[PathLike] = (),
    **options: Any,
) -> Summary:
    """Like `solve_scenarios`, but writes `folder`/<name>.json, and skips the scenarios already there.

    It refuses to write over a file in `protect`, or over one that it was given to read.
    """
    options, cases = complete_options(options), _cases(instance, demands)
    campaign = Campaign(cases, jobs, scheduler, progress)
    inputs = [source for source in (instance, demands) if isinstance(source, str | os.PathLike)]
    results = ResultFolder(folder, [*inputs, *protect])
    fingerprints = {name: fingerprint(case, options) for name, case in cases.items()}
    for name in cases:
        results.claim(name, name, name, is_file=False)
    for name in fingerprints:
        if outcome := results.finished(name, fingerprints[name]):
            campaign.record(outcome)
            del cases[name]

    def finish(name: str, value: Result | Failure) -> None:
        campaign.record(results.save(name, value, fingerprints[name]))

    summary = _run(campaign, cases, options, reuse, finish)
    results.save_summary(summary)
    return summary


def _cases(instance: Instance | PathLike, demands: Demands) -> dict[str, Instance]:
    fleet = instance if isinstance(instance, Instance) else ucmodels.read(instance)
    validate(fleet)
    curves: Any = read_demands(demands) if isinstance(demands, str | os.PathLike) else demands
    named = curves.items() if hasattr(curves, "items") else enumerate(curves, 1)
    cases, problems = {}, Problems()
    for name, curve in named:
        try:
            if str(name) in cases:
                raise InputError("the name is used twice")
            cases[str(name)] = _scenario(fleet, curve)
        except InputError as error:
            problems.extend(f"scenario {quoted(name)}: {problem}" for problem in error.problems)
    problems.raise_if_any()
    if not cases:
        raise InputError("there are no scenarios")
    return cases


def _scenario(fleet: Instance, curve: ArrayLike) -> Instance:
    try:
        values = np.array(curve, dtype=float)
    except (TypeError, ValueError):
        raise InputError("the demand is not a list of numbers") from None
    if values.shape != (fleet.periods,):
        raise InputError(f"the demand has {values.size} values, but the instance has {fleet.periods} periods")
    for period, value in enumerate(values.tolist(), start=1):
        if fault := number_fault(value):
            raise InputError(f"the demand of period {period} {fault}")
    return with_demand(fleet, values)


def _run(
    campaign: Campaign,
    cases: dict[str, Instance],
    options: dict[str, Any],
    reuse: bool,
    finish: Callable[[str, Result | Failure], None],
) -> Summary:
    carries: deque[tuple[tuple[float, ...], Carry]] = deque(maxlen=_CARRIES_HELD)

    def nearest(demand: tuple[float, ...]) -> Carry | None:
        distances = [np.linalg.norm(np.subtract(other, demand)) for other, _ in carries]
        return carries[int(np.argmin(distances))][1] if carries else None

    def tasks() -> Iterator[tuple[str, Task[_Solved]]]:
        for name, case in cases.items():
            memory = PlanMemory(nearest(case.demand)) if reuse else None
            yield name, partial(_solve, case, options, memory)

    def collect(name: str, value: _Solved | Failure) -> None:
        if isinstance(value, Failure):
            return finish(name, value)
        if value.carry is not None and value.result.objective is not None:
            carries.append((cases[name].demand, value.carry))
        finish(name, value.result)

    return campaign.run(tasks(), collect)


def _solve(
    case: Instance, options: dict[str, Any], memory: PlanMemory | None, should_stop: ShouldStop
) -> _Solved:
    from persp_bb.uc.pipeline import solve_instance

    # A rolling horizon's windows start from different states in each scenario, so its plans do not carry.
    if memory is None or options["window"] is not None:
        return _Solved(solve(case, **options, progress=lambda _: should_stop()), None)
    settings = settings_from(options)
    monitor = Monitor(settings.time_limit, lambda _: should_stop())
    return _Solved(solve_instance(case, settings, monitor, None, memory), memory.carry)
