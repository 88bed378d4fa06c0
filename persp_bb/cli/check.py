"""The `check` command."""

import json
import math
from pathlib import Path
from typing import Any

import click

from persp_bb.cli import status
from persp_bb.cli.options import PATH, Amount, locate
from persp_bb.cli.tables import table_options

# A stated cost may have been rounded to cents, or summed in another order.
_COST_TOLERANCE = {"rel_tol": 1e-6, "abs_tol": 0.005}


@click.command(short_help="Recompute the feasibility and cost of a solution.")
@click.argument("instance_file", metavar="INSTANCE", type=PATH)
@click.argument("solution_file", metavar="SOLUTION", type=PATH)
@table_options
@click.option(
    "--tolerance",
    type=Amount("MW"),
    metavar="MW",
    help="Allow each limit to be passed by this, as rounding may.",
)
@click.option("--strict", is_flag=True, help="Also exit with 1 if the stated objective is wrong.")
@click.option("--json", "as_json", is_flag=True, help="Print the findings as JSON.")
@click.pass_context
def check(
    context: click.Context,
    instance_file: Path,
    solution_file: Path,
    reading: dict[str, Any],
    tolerance: float | None,
    strict: bool,
    as_json: bool,
) -> None:
    """Recompute the feasibility and cost of a solution, with no solver. Exit with 0 if feasible, 1 if not."""
    import ucmodels
    from ucmodels.formats.solutions.reading import read_solution

    instance = ucmodels.read(locate(instance_file), **reading)
    schedule, stated = read_solution(solution_file, instance)
    report = ucmodels.check(instance, schedule, tolerance=tolerance)
    misstated = stated is not None and not math.isclose(stated, report.cost, **_COST_TOLERANCE)
    if as_json:
        findings = {
            "feasible": report.feasible,
            "cost": report.cost,
            "stated_objective": stated,
            "objective_is_wrong": misstated,
            "violations": [violation._asdict() for violation in report.violations],
        }
        click.echo(json.dumps(findings))
    else:
        for violation in report.violations:
            click.echo(violation.message)
        verdict = "Feasible" if report.feasible else f"Infeasible: {len(report.violations)} violation(s)"
        click.echo(f"{verdict}. Cost {report.cost:.2f}")
        if misstated:
            click.echo(
                f"The stated objective is wrong: the file says {stated:.2f}, the cost is {report.cost:.2f}"
            )
    context.exit(status.INFEASIBLE if not report.feasible or (strict and misstated) else status.SOLVED)
