"""A fresh install: a limited solve returns a schedule, and compiling makes progress that lasts."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import ucmodels
from persp_bb.uc.heuristics.merit_order import merit_commitments
from tests import tiny
from tests.batch.tasks import wait_until
from ucmodels.units import UnitTable

ROOT = Path(__file__).resolve().parents[1]
TOYS = """
from ucmodels.compiled import kernel

@kernel
def double(x):
    return 2 * x

@kernel
def square(x):
    return x * x

def sample():
    return square(double(3))
"""
LOAD_TOYS = """
import sys, toys
from persp_bb.core.compiling import load_kernels
from persp_bb.core.monitor import Monitor
print(load_kernels(toys.sample, Monitor(0.0)) and toys.sample(), "numba" in sys.modules)
"""


def python(folder, *arguments, cache=None):
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | ({"NUMBA_CACHE_DIR": str(cache)} if cache else {})
    return subprocess.check_output(
        [sys.executable, *arguments], cwd=folder, env=environment, text=True
    ).strip()


def test_compiling_outlasts_a_time_limit(tmp_path):
    (tmp_path / "toys.py").write_text(TOYS)
    assert python(tmp_path, "-c", LOAD_TOYS, cache=tmp_path) == "False False"
    wait_until(lambda: len(list(tmp_path.rglob("*.kernel"))) == 2)
    assert python(tmp_path, "-c", LOAD_TOYS, cache=tmp_path) == "36 False"


def test_a_limited_solve_returns_a_schedule_without_kernels(tmp_path):
    # No folder can be made below a file, so nothing is compiled behind this test.
    (tmp_path / "file").touch()
    script = """
import sys, persp_bb, ucmodels
fleet = ucmodels.example("fleet100")
result = persp_bb.solve(fleet, time_limit=29, progress=lambda now: now.objective is not None)
print(ucmodels.check(fleet, result.schedule).feasible, "numba" in sys.modules)
"""
    assert python(tmp_path, "-c", script, cache=tmp_path / "file") == "True False"


def test_after_compile_no_solve_needs_the_compiler(tmp_path):
    python(tmp_path, "-m", "persp_bb", "compile")
    script = """
import sys, persp_bb, ucmodels
from experiments.differential.fleets import random_fleet
from tests.network.grids import random_grid
from ucmodels.compiled import missing_in

def solves():
    for instance in (*map(random_fleet, range(8)), *map(random_grid, range(3))):
        persp_bb.solve(instance, gap=0.01, node_limit=2)

persp_bb.solve(ucmodels.example("mixed"), gap=0.01)
print("numba" in sys.modules, [each.kernel.__name__ for each in missing_in(solves)])
"""
    assert python(tmp_path, "-c", script) == "False []"


@pytest.mark.parametrize("seed", range(20))
def test_the_priority_list_keeps_to_the_minimum_times(seed):
    instance = ucmodels.generate(6, 12, seed)
    for on in merit_commitments(instance, UnitTable(instance)):
        assert all(tiny.allowed(unit, tuple(plan)) for unit, plan in zip(instance.units, on, strict=True))
