"""Many solves at once: files, or one fleet under many demands, on local processes or on Dask."""

from persp_bb.batch.files import run_batch
from persp_bb.batch.outcomes import Outcome, Summary
from persp_bb.batch.scenarios import ScenarioResults, run_scenarios, solve_scenarios

__all__ = ["Outcome", "ScenarioResults", "Summary", "run_batch", "run_scenarios", "solve_scenarios"]
