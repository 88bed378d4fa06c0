"""Seeded random instances small enough to enumerate, and the enumeration.

Nothing here calls the product: it is the reference that the solver is held to.
"""

import functools
import itertools
import math
import random

import clarabel
import numpy as np
from msgspec.structs import replace
from scipy import sparse

from ucmodels.instance import Cost, Instance, Renewable, Reservoir, StartupStep, Unit

FEATURES = frozenset(
    {
        "at_least",
        "hydro",
        "identical",
        "initial_state",
        "limits",
        "min_times",
        "must_run",
        "negative_costs",
        "piecewise",
        "ramp_limited",
        "ramps",
        "renewables",
        "reserve",
        "shed",
        "startup_costs",
    }
)
_SHAPES = [(1, 1), (1, 6), (3, 1), (2, 2), (2, 4), (2, 5), (2, 6), (3, 3), (3, 4), (3, 4), (4, 2), (4, 3)]


def random_instance(seed, *, units=None, periods=None, features=FEATURES, force=()):
    """A valid instance, infeasible about one time in four.

    Each of `features` appears by chance and each of `force` for certain. Quantities are whole
    numbers, so that a commitment is never feasible or infeasible by a rounding error.
    """
    rng = random.Random(seed)

    def has(feature, chance):
        return (rng.random() < chance and feature in features) or feature in force

    usual_units, usual_periods = rng.choice(_SHAPES)
    count, periods = units or usual_units, periods or usual_periods
    fleet = [_random_unit(rng, f"g{index}", has) for index in range(count)]
    if count > 1 and has("identical", 0.2):
        fleet[1] = replace(fleet[0], name="g1")
    capacity = sum(unit.p_max for unit in fleet)
    level, demand = rng.uniform(0.3, 0.7), []
    for _ in range(periods):
        level = min(0.9, max(0.1, level + rng.uniform(-0.25, 0.25)))
        demand.append(0.0 if rng.random() < 0.03 else float(round(level * capacity)))
    ramp_limited = has("ramp_limited", 0.25)
    reserved = has("reserve", 0.3) or ramp_limited
    return Instance(
        name=f"tiny{seed}",
        demand=tuple(demand),
        balance="at_least" if has("at_least", 0.25) else "equal",
        reserve=tuple(float(round(rng.choice([0, 0.1, 0.2]) * load)) for load in demand) if reserved else (),
        reserve_rule="ramp_limited" if ramp_limited else "headroom",
        units=tuple(fleet),
        renewables=(_random_renewable(rng, periods),) if has("renewables", 0.3) else (),
        hydro=(_random_reservoir(rng, periods),) if has("hydro", 0.25) else (),
        shed_cost=float(rng.choice([25, 60, 500])) if has("shed", 0.25) else None,
    )


def _random_unit(rng, name, has):
    p_max = rng.randrange(20, 101, 10)
    p_min = rng.choices([0, p_max, rng.randint(1, p_max // 2)], [2, 1, 9])[0]

    def level(feature):
        return float(rng.choice([p_min, rng.randint(p_min, p_max), p_max + 5])) if has(feature, 0.4) else None

    def ramp():
        return float(rng.choices([0, rng.randint(5, p_max)], [1, 15])[0]) if has("ramps", 0.5) else None

    status = rng.choice([-4, -2, -1, 1, 1, 2, 3, 5]) if has("initial_state", 0.8) else None
    knows_power = status is not None and status > 0 and rng.random() < 0.7
    shutdown_limit = level("limits")
    spares_more = shutdown_limit is not None and shutdown_limit < p_max and rng.random() < 0.4
    lags = sorted(rng.sample(range(1, 7), rng.randint(1, 3))) if has("startup_costs", 0.7) else []
    lowest = -60 if has("negative_costs", 0.1) else 0
    prices = [rng.randint(lowest, 300) for _ in lags]
    if rng.random() < 0.6:
        prices.sort()
    return Unit(
        name=name,
        p_min=float(p_min),
        p_max=float(p_max),
        cost=_random_cost(rng, p_min, p_max, has),
        min_up=rng.choice([1, 2, 2, 3, 7]) if has("min_times", 0.6) else 1,
        min_down=rng.choice([1, 2, 2, 3, 4]) if has("min_times", 0.6) else 1,
        ramp_up=ramp(),
        ramp_down=ramp(),
        startup_limit=level("limits"),
        shutdown_limit=shutdown_limit,
        shutdown_reserve_limit=float(rng.randint(int(shutdown_limit) + 1, p_max)) if spares_more else None,
        startup_cost=tuple(StartupStep(off_for=k, cost=float(c)) for k, c in zip(lags, prices, strict=True)),
        initial_status=status,
        initial_power=float(rng.randint(p_min, p_max)) if knows_power else None,
        must_run=has("must_run", 0.07),
    )


def _random_cost(rng, p_min, p_max, has):
    negative = has("negative_costs", 0.08)
    slope = rng.randint(-10 if negative else 5, 30)
    no_load = rng.randint(-200 if negative else 0, 300)
    if not has("piecewise", 0.3):
        quadratic = rng.choice([0, 0.01, 0.05, 0.2, 0.5])
        return Cost(quadratic=float(quadratic), linear=float(slope), no_load=float(no_load))
    outputs = sorted({p_min, p_max, *(rng.randint(p_min, p_max) for _ in range(rng.randint(0, 2)))})
    points = [(float(p_min), float(no_load + slope * p_min))]
    for output in outputs[1:]:
        points.append((float(output), points[-1][1] + slope * (output - points[-1][0])))
        slope += rng.randint(0, 12)
    return Cost(points=tuple(points))


def _random_renewable(rng, periods):
    most = [float(rng.randint(0, 30)) for _ in range(periods)]
    least = [float(rng.choice([0, 0, top // 3, top])) for top in most]
    return Renewable(name="wind", p_min=tuple(least), p_max=tuple(most))


def _random_reservoir(rng, periods):
    low = rng.choice([0, 5])
    high = low + rng.randint(0, 40)
    return Reservoir(
        name="lake",
        p_max=float(rng.randint(5, 30)),
        power_per_flow=rng.choice([0.5, 1.0, 2.0]),
        max_spill=rng.choice([None, None, 0.0, 4.0]),
        initial_volume=float(rng.randint(low, high)),
        min_volume=float(low),
        max_volume=float(high),
        inflow=tuple(float(rng.randint(0, 10)) for _ in range(periods)),
    )


def brute_force(instance):
    """The optimal cost, or None if the instance is infeasible."""
    return optimum(instance)[0]


def agrees(cost, reference, tolerance=1e-6):
    """Whether two costs are the same to a relative tolerance, or both None."""
    if cost is None or reference is None:
        return cost is reference
    return abs(cost - reference) <= tolerance * max(abs(reference), 100)


@functools.cache
def optimum(instance):
    """The optimal cost and a commitment that has it, or (None, None)."""
    choices = [
        [on for on in itertools.product((False, True), repeat=instance.periods) if allowed(unit, on)]
        for unit in instance.units
    ]
    floor = functools.cache(functools.partial(_period_floor, instance))
    start_cost = functools.cache(lambda index, on: startup_cost(instance.units[index], on))
    ranked = sorted(
        (
            sum(itertools.starmap(floor, enumerate(zip(*on, strict=True))))
            + sum(itertools.starmap(start_cost, enumerate(on))),
            on,
        )
        for on in itertools.product(*choices)
    )
    best, best_on = math.inf, None
    for least, on in ranked:
        if least >= best:
            break
        cost = commitment_cost(instance, on)
        if cost is not None and cost < best:
            best, best_on = cost, np.array(on)
    return (None, None) if best_on is None else (best, best_on)


def _switches(unit, on):
    """Each change of state: the new state, and how long the old one had lasted."""
    state, lasted = (unit.initial_status or 0) > 0, abs(unit.initial_status or math.inf)
    for now in on:
        if now != state:
            yield now, lasted
            state, lasted = now, 0
        lasted += 1


def allowed(unit, on):
    """Whether a unit's own rules permit this sequence of states."""
    if unit.must_run and not all(on):
        return False
    running = (unit.initial_status or 0) > 0 and unit.initial_power is not None
    if running and not on[0] and unit.initial_power > _limit(unit.shutdown_limit):
        return False
    return all(lasted >= (unit.min_down if now else unit.min_up) for now, lasted in _switches(unit, on))


def startup_cost(unit, on):
    total = 0.0
    for now, lasted in _switches(unit, on):
        if now and unit.startup_cost:
            reached = [step for step in unit.startup_cost if step.off_for <= lasted]
            total += (reached[-1] if reached else unit.startup_cost[0]).cost
    return total


def _limit(value):
    return math.inf if value is None else value


def _period_floor(instance, t, column):
    """A lower bound on one period's running cost, by weak duality, to order and cut short the search."""
    running = list(itertools.compress(instance.units, column))
    demand, surplus_ok = instance.demand[t], instance.balance == "at_least"
    free_least = sum(source.p_min[t] for source in instance.renewables)
    free_most = sum(source.p_max[t] for source in instance.renewables) + sum(r.p_max for r in instance.hydro)
    too_much = sum(unit.p_min for unit in running) + free_least > demand + 1e-6 and not surplus_ok
    too_little = sum(unit.p_max for unit in running) + free_most < demand - 1e-6
    if too_much or (too_little and instance.shed_cost is None):
        return math.inf
    prices = np.append(np.arange(0.0 if surplus_ok else -10.0, 80.0), 500.0)
    value = prices * demand - np.maximum(prices * free_least, prices * free_most)
    if instance.shed_cost is not None:
        value += np.minimum(0, instance.shed_cost - prices) * demand
    for unit in running:
        cost = unit.cost
        if cost.points:
            value += np.min([c - prices * p for p, c in cost.points], axis=0)
        else:
            p = np.clip((prices - cost.linear) / max(2 * cost.quadratic, 1e-100), unit.p_min, unit.p_max)
            value += cost.quadratic * p**2 + (cost.linear - prices) * p + cost.no_load
    return float(value.max())


def commitment_cost(instance, on):
    """The cost of a commitment's best dispatch, start-ups included, or None if it has none."""
    on = [[bool(state) for state in row] for row in on]
    if not all(map(allowed, instance.units, on)):
        return None
    qp = _Qp()
    supply = [[] for _ in instance.demand]
    spare = [[] for _ in instance.demand]
    for unit, row in zip(instance.units, on, strict=True):
        _add_unit(qp, unit, row, instance.reserve_rule, supply, spare)
    for reservoir in instance.hydro:
        _add_reservoir(qp, reservoir, supply)
    for t, demand in enumerate(instance.demand):
        supply[t] += [qp.variable(source.p_min[t], source.p_max[t]) for source in instance.renewables]
        if instance.shed_cost is not None:
            supply[t].append(qp.variable(0, demand, instance.shed_cost))
        qp.row(dict.fromkeys(supply[t], 1), demand, demand if instance.balance == "equal" else math.inf)
        if instance.reserve:
            qp.row(dict.fromkeys(spare[t], 1), instance.reserve[t], math.inf)
    return qp.solve()


def _add_unit(qp, unit, on, reserve_rule, supply, spare):
    qp.constant += startup_cost(unit, on)
    was_on = (unit.initial_status or 0) > 0
    before = None
    if was_on and unit.initial_power is not None:
        before = qp.variable(unit.initial_power, unit.initial_power)
    for t, is_on in enumerate(on):
        if not is_on:
            was_on, before = False, None
            continue
        top = reach = unit.p_max if was_on else min(unit.p_max, _limit(unit.startup_limit))
        if t + 1 < len(on) and not on[t + 1]:
            top = min(top, _limit(unit.shutdown_limit))
            special = unit.shutdown_reserve_limit
            reach = min(reach, _limit(unit.shutdown_limit) if special is None else special)
        power = qp.variable(unit.p_min, top, unit.cost.linear, unit.cost.quadratic)
        _add_fixed_and_piecewise_cost(qp, unit.cost, power)
        reserve = qp.variable(0, math.inf)
        qp.row({power: 1, reserve: 1}, -math.inf, reach if reserve_rule == "ramp_limited" else unit.p_max)
        if before is not None:
            qp.row({power: 1, before: -1}, -_limit(unit.ramp_down), _limit(unit.ramp_up))
            if reserve_rule == "ramp_limited":
                qp.row({power: 1, reserve: 1, before: -1}, -math.inf, _limit(unit.ramp_up))
        supply[t].append(power)
        spare[t].append(reserve)
        was_on, before = True, power


def _add_fixed_and_piecewise_cost(qp, cost, power):
    if not cost.points:
        qp.constant += cost.no_load
        return
    weights = [qp.variable(0, math.inf, value) for _, value in cost.points]
    qp.row(dict.fromkeys(weights, 1), 1, 1)
    qp.row({power: -1} | {w: p for w, (p, _) in zip(weights, cost.points, strict=True)}, 0, 0)


def _add_reservoir(qp, reservoir, supply):
    released, held = {}, reservoir.initial_volume
    for t, inflow in enumerate(reservoir.inflow):
        power = qp.variable(0, reservoir.p_max)
        released |= {power: 1 / reservoir.power_per_flow, qp.variable(0, _limit(reservoir.max_spill)): 1}
        held += inflow
        qp.row(released, held - reservoir.max_volume, held - reservoir.min_volume)
        supply[t].append(power)


class _Qp:
    """A separable convex QP, written row by row and solved by Clarabel."""

    def __init__(self):
        self.constant = 0.0
        self._linear, self._quadratic, self._equal, self._at_most = [], [], [], []

    def variable(self, low, high, linear=0.0, quadratic=0.0):
        self._linear.append(linear)
        self._quadratic.append(quadratic)
        self.row({len(self._linear) - 1: 1}, low, high)
        return len(self._linear) - 1

    def row(self, terms, low, high):
        if low == high:
            self._equal.append((dict(terms), high))
            return
        if high < math.inf:
            self._at_most.append((dict(terms), high))
        if low > -math.inf:
            self._at_most.append(({column: -value for column, value in terms.items()}, -low))

    def solve(self):
        self.variable(0, 1)  # Clarabel needs a column even if nothing runs.
        rows = self._equal + self._at_most
        matrix = np.zeros((len(rows), len(self._linear)))
        for index, (terms, _) in enumerate(rows):
            matrix[index, list(terms)] = list(terms.values())
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
        solution = clarabel.DefaultSolver(
            sparse.csc_matrix(2 * np.diag(self._quadratic)),
            np.array(self._linear, dtype=float),
            sparse.csc_matrix(matrix),
            np.array([side for _, side in rows], dtype=float),
            [clarabel.ZeroConeT(len(self._equal)), clarabel.NonnegativeConeT(len(self._at_most))],
            settings,
        ).solve()
        status = str(solution.status)
        if status.endswith("PrimalInfeasible"):
            return None
        assert status.endswith("Solved"), f"the reference dispatch ended as {status}"
        return solution.obj_val + self.constant
