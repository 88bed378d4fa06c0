import numpy as np
import pytest
from msgspec.structs import replace

from tests.network.grids import balanced_injection, bearable_outages, dense_flows, overloads, random_grid
from ucmodels import Bus, Instance
from ucmodels.network import Grid


def excess(grid, limits, injection):
    factors, offset = grid.factors(limits)
    return np.einsum("lb,bl->l", factors, injection[:, limits.period]) + offset - limits.bound


def cost_of(grid, limits, injection):
    over = np.maximum(excess(grid, limits, injection), 0)
    is_hard = np.isinf(limits.penalty)
    shared = {}
    for key, cost in zip(limits.overload[~is_hard], over[~is_hard] * limits.penalty[~is_hard], strict=True):
        shared[key] = max(shared.get(key, 0), cost)
    return sum(shared.values()), over[is_hard].max(initial=0)


@pytest.mark.parametrize("seed", range(20))
def test_factors_give_the_flows_of_the_grid_without_the_lost_line(seed):
    instance = random_grid(seed, buses=8)
    grid, injection = Grid(instance), balanced_injection(instance, seed)
    limits = grid.all_limits()
    flows = {k: dense_flows(instance, injection, k) for k in [-1, *bearable_outages(instance)]}

    assert grid.flows(injection) == pytest.approx(flows[-1][: len(instance.lines)], abs=1e-7)
    assert len(set(limits.key)) == limits.size == grid.count_limits()
    expected = [sign * flows[k][element, t] for element, k, t, sign in zip(*limits[:4], strict=True)]
    assert excess(grid, limits, injection) + limits.bound == pytest.approx(expected, abs=1e-7)
    assert bool(grid.notices) == (len(flows) - 1 < len(instance.contingencies))


@pytest.mark.parametrize("seed", range(30))
def test_the_limits_found_give_the_true_cost_and_feasibility(seed):
    instance = random_grid(seed, buses=[5, 12, 40][seed % 3], periods=2)
    grid, injection = Grid(instance), balanced_injection(instance, seed, size=25)
    known = grid.violated(injection, 1e-7, 2)
    assert np.bincount(known.period).max(initial=0) <= 2
    while (found := grid.violated(injection, 1e-7, 50, known)).size:
        assert not set(found.key) & set(known.key)
        assert (excess(grid, found, injection) > 0).all()
        known = known.join(found)
    assert cost_of(grid, known, injection) == pytest.approx(overloads(instance, injection), abs=1e-5)


def test_an_overload_caused_by_an_insignificant_factor_is_found():
    instance = random_grid(1, buses=60, periods=1)
    injection = balanced_injection(instance, 0)
    base, lost = dense_flows(instance, injection)[:, 0], bearable_outages(instance)[0]
    after = dense_flows(instance, injection, lost)[:, 0]
    share = (abs(after) - abs(base)) / abs(base[lost])
    (slight, *_) = np.flatnonzero((share > 1e-4) & (share < 2e-3))
    lines = [replace(line, limit=None, emergency_limit=None) for line in instance.lines]
    lines[slight] = replace(lines[slight], emergency_limit=abs(base[slight] + after[slight]) / 2)
    grid = Grid(replace(instance, lines=tuple(lines), interfaces=(), contingencies=(lines[lost].name,)))

    found = grid.violated(injection, 1e-9, 5)
    assert (found.element.tolist(), found.outage.tolist()) == ([slight], [lost])


def test_buses_without_lines_are_islands():
    grid = Grid(
        Instance(demand=(3.0,), units=(), buses=(Bus(name="a", demand=1.0), Bus(name="b", demand=2.0)))
    )
    assert (grid.islands, grid.flows(grid.demand).shape) == (2, (0, 1))
    assert grid.violated(grid.demand, 0.0, 5).size == grid.all_limits().size == 0
    assert grid.factors(grid.all_limits())[0].shape == (0, 2)
