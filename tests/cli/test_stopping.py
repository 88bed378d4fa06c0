"""Every reason to stop, with and without a solution, through a real process."""

import json
import os
import signal
import subprocess
import sys

import pytest

import ucmodels

# Runs the program, and holds its solve at the first event for which the condition is true, as a long
# native call would. Only a limit or a signal can then end the run, so no test depends on speed.
HELD = """
import os, sys, threading, time
import persp_bb
from persp_bb.cli import main

real_solve, real_clock = persp_bb.solve, time.perf_counter

def solve(problem, *, progress, **options):
    def hold(event):
        if threading.current_thread() is not threading.main_thread() and {condition}:
            time.perf_counter = lambda: real_clock() + {skipped_seconds}
            os.write(1, b"held\\n")
            threading.Event().wait()
        return progress(event)
    return real_solve(problem, progress=hold, **options)

persp_bb.solve = solve
sys.exit(main())
"""
SIGNALS = pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=["SIGINT", "SIGTERM"])
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and pipes")


@pytest.fixture(scope="module", autouse=True)
def compiled_kernels():
    import persp_bb

    persp_bb.solve(ucmodels.example("kazarlis10"), gap=0.05)


@pytest.fixture
def launch(tmp_path):
    processes = []

    def launch(arguments, hold=None, skipped_seconds=0):
        program = (
            ["-c", HELD.format(condition=hold, skipped_seconds=skipped_seconds)]
            if hold
            else ["-m", "persp_bb"]
        )
        command = [sys.executable, *program, *arguments.split(), "-o", "out.json"]
        processes.append(
            subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
        )
        return processes[-1]

    yield launch
    for process in processes:
        process.kill()


@pytest.fixture
def outcome(tmp_path):
    def outcome(process):
        """The exit status, the status in the file, and whether that holds a checked schedule."""
        _, errors = process.communicate(timeout=120)
        assert "Traceback" not in errors
        document = json.loads((tmp_path / "out.json").read_text())
        if has_solution := document["objective"] is not None:
            instance = ucmodels.example("kazarlis10")
            report = ucmodels.check(instance, ucmodels.read_schedule(tmp_path / "out.json", instance))
            assert report.feasible
            assert report.cost == pytest.approx(document["objective"])
        assert document["bound"] is None or document["bound"] <= 563_937.69
        return process.returncode, document["status"], has_solution

    return outcome


@posix_only
@SIGNALS
@pytest.mark.parametrize("has_solution", [False, True])
def test_a_signal_during_the_solve(launch, outcome, number, has_solution):
    process = launch("kazarlis10 --gap 0", hold="event.objective is not None" if has_solution else "True")
    assert process.stdout.readline() == "held\n"
    process.send_signal(number)
    process.send_signal(number)
    assert outcome(process) == (130, "interrupted", has_solution)


@posix_only
@SIGNALS
def test_a_signal_while_reading(launch, outcome, tmp_path, number):
    os.mkfifo(tmp_path / "slow")
    process = launch("slow")
    with open(tmp_path / "slow", "w"):
        process.send_signal(number)
        assert outcome(process) == (130, "interrupted", False)


@posix_only
def test_the_time_limit_covers_reading(launch, outcome, tmp_path):
    os.mkfifo(tmp_path / "slow")
    assert outcome(launch("slow --time-limit 0.1")) == (3, "time_limit", False)


def test_the_time_limit_without_a_solution(launch, outcome):
    assert outcome(launch("kazarlis10 --time-limit 0")) == (3, "time_limit", False)


def test_the_time_limit_with_a_solution(launch, outcome):
    process = launch(
        "kazarlis10 --gap 0 --time-limit 1000", "event.objective is not None", skipped_seconds=1000
    )
    assert outcome(process) == (0, "time_limit", True)


def test_the_node_limit_with_a_solution(launch, outcome):
    assert outcome(launch("kazarlis10 --gap 0 --paper --strategy 000 --node-limit 1")) == (
        0,
        "node_limit",
        True,
    )


def test_the_node_limit_without_a_solution(launch, outcome, tmp_path):
    # Subset sums that neither presolve nor the root can settle.
    terms = [" + ".join(f"{pow(7, 40 * row + k, 9973)} x{k}" for k in range(40)) for row in range(1, 4)]
    rows = "".join(f" {row} = 99991\n" for row in terms)
    binaries = " ".join(f"x{k}" for k in range(40))
    (tmp_path / "hard.lp").write_text(f"Minimize\n x0\nSubject To\n{rows}Binary\n {binaries}\nEnd\n")
    assert outcome(launch("hard.lp --node-limit 1")) == (3, "node_limit", False)


def test_help_imports_nothing_heavy():
    code = "import sys; from persp_bb.cli import main; main(['--help']); print(*sys.modules)"
    modules = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert {"numpy", "numba", "scipy", "pyscipopt", "matplotlib", "rich"}.isdisjoint(modules)
