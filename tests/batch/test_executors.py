"""Local processes and a real Dask cluster on loopback, through the one interface."""

import json
import os
import signal
import socket
from concurrent.futures import wait
from contextlib import closing
from functools import partial

import pytest

import ucmodels
from persp_bb.batch import cluster as cluster_module
from persp_bb.batch import executor as executor_module
from persp_bb.batch import run_batch, solve_scenarios
from persp_bb.batch.executor import Failure, run_tasks
from persp_bb.batch.processes import LocalProcesses
from tests.batch import tasks


@pytest.fixture(scope="module")
def cluster():
    """Two worker processes, which are started again when killed."""
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None}
    # With no dashboard the scheduler still serves a health page, by default on a fixed port.
    health = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, scheduler_kwargs=health, **local
    ) as started:
        yield started


@pytest.fixture(params=["processes", "dask"])
def executor(request):
    if request.param == "processes":
        opened = LocalProcesses(2)
    else:
        opened = cluster_module.DaskCluster(request.getfixturevalue("cluster").scheduler_address)
    with closing(opened):
        yield opened


def run(executor, **named):
    values = {}
    run_tasks(iter(named.items()), executor, values.__setitem__)
    return values


def test_an_error_or_a_killed_worker_loses_nothing_else(executor, tmp_path):
    squares = {f"square{k}": partial(tasks.square, k) for k in range(5)}
    values = run(
        executor, killed=partial(tasks.kill_worker, tmp_path / "once"), wrong=tasks.divide_by_zero, **squares
    )
    assert values.pop("wrong") == Failure("ZeroDivisionError: division by zero")
    assert values == {"killed": "survived"} | {f"square{k}": k**2 for k in range(5)}


def test_a_task_that_always_kills_its_worker_fails_alone():
    with closing(LocalProcesses(1)) as executor:
        values = run(executor, deadly=partial(tasks.kill_worker, None), next=partial(tasks.square, 3))
    assert values == {"deadly": Failure("WorkerLost: a worker process was killed by signal 9"), "next": 9}


def test_ctrl_c_collects_what_the_running_tasks_have(executor, tmp_path, monkeypatch):
    monkeypatch.setattr(executor_module, "_GRACE_SECONDS", 60)

    def interrupted():
        yield "slow", partial(tasks.wait_for_stop, tmp_path / "begun")
        tasks.wait_until((tmp_path / "begun").exists)
        raise KeyboardInterrupt

    values = {}
    with pytest.raises(KeyboardInterrupt):
        run_tasks(interrupted(), executor, values.__setitem__)
    assert values == {"slow": "incumbent"}


def test_a_batch_on_dask_survives_a_worker_killed_mid_run(cluster, tmp_path):
    files = [tmp_path / f"fleet{seed}.json" for seed in range(6)]
    for seed, file in enumerate(files):
        ucmodels.write(ucmodels.generate(60, 8, seed), file)
    (tmp_path / "bad.json").write_text("{")
    killed = []

    def kill_a_worker(outcome):
        if not killed:
            killed.append(next(iter(cluster.workers.values())).pid)
            os.kill(killed[0], signal.SIGKILL)

    inputs, out = [*files, tmp_path / "bad.json"], tmp_path / "out"
    summary = run_batch(inputs, out, scheduler=cluster.scheduler_address, progress=kill_a_worker, gap=0.01)
    assert killed
    assert [outcome.status for outcome in summary.outcomes] == ["optimal"] * 6 + ["bad_input"]
    for file in files:
        instance = ucmodels.read(file)
        report = ucmodels.check(instance, ucmodels.formats.read_schedule(out / file.name, instance))
        assert report.feasible
        assert report.cost == pytest.approx(json.loads((out / file.name).read_text())["objective"])


def test_scenarios_on_dask_agree_with_those_in_this_process(cluster):
    instance = ucmodels.example("small")
    demands = [[level * value for value in instance.demand] for level in (1.0, 0.98, 0.96, 0.94, 0.92)]
    there = solve_scenarios(instance, demands, scheduler=cluster.scheduler_address, gap=1e-6)
    here = solve_scenarios(instance, demands, gap=1e-6)
    assert list(there) == ["1", "2", "3", "4", "5"]
    assert [r.objective for r in there.values()] == pytest.approx(
        [r.objective for r in here.values()], rel=2e-6
    )


def test_an_address_with_no_scheduler_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster_module, "_CONNECT_SECONDS", 0.3)
    # A port that is ours, and on which nothing listens.
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(ucmodels.InputError, match=f"{address}: no Dask scheduler answers"):
            cluster_module.DaskCluster(address)


def test_a_scheduler_that_stops_fails_the_tasks_that_are_left():
    distributed = pytest.importorskip("distributed")
    health = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    idle = distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address=None, scheduler_kwargs=health
    )
    with idle, closing(cluster_module.DaskCluster(idle.scheduler_address)) as executor:
        waiting = executor.submit(partial(tasks.square, 1))
        idle.close()
        assert wait([waiting], 60).done
        values = run(executor, later=partial(tasks.square, 2))
    assert waiting.exception() is not None
    assert "the scheduler has stopped" in values["later"].message
