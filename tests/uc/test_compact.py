import logging
import math

import pytest

import ucmodels
from persp_bb.core.monitor import Monitor
from persp_bb.core.settings import STRATEGIES, Settings
from persp_bb.uc import compact
from persp_bb.uc.incumbent import Incumbent
from tests import tiny

NINE = STRATEGIES[1:]


def search(instance, start=None, **options):
    settings = Settings(**{"gap": 0.0, "strategy": "TLS", **options})
    monitor = Monitor(settings.time_limit)
    incumbent = Incumbent(instance, settings.target_gap, monitor)
    if start is not None:
        incumbent.offer_commitment(start)
    compact.search(instance, settings, monitor, incumbent)
    return incumbent


def assert_solved(instance, incumbent):
    expected = tiny.brute_force(instance)
    assert incumbent.closed, instance.name
    assert tiny.agrees(None if incumbent.cost == math.inf else incumbent.cost, expected), instance.name


@pytest.mark.parametrize("paper", [False, True])
@pytest.mark.parametrize("strategy", NINE)
def test_every_strategy_agrees_with_brute_force(strategy, paper):
    first = 10 * NINE.index(strategy)
    for seed in range(first, first + 10):
        instance = tiny.random_instance(seed)
        assert_solved(instance, search(instance, strategy=strategy, paper=paper))
