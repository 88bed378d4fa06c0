"""Random small grids, and their flows by dense algebra that shares nothing with the product."""

import numpy as np

from ucmodels import Bus, Cost, Instance, Interface, Line, Link, Unit


def random_grid(seed, buses=6, periods=3, units=4):
    """Meshed and radial parts, parallel lines, shifters, sometimes two islands; hard and priced limits."""
    rng = np.random.default_rng(seed)

    def maybe(value, chance=0.5):
        return value if rng.random() < chance else None

    def series(low, high):
        values = rng.uniform(low, high, periods).round(1).tolist()
        return tuple(values) if rng.random() < 0.3 else values[0]

    split = buses - 2 if rng.random() < 0.3 else buses
    ends = [(rng.integers(0 if i < split else split, i), i) for i in range(1, buses) if i != split]
    ends += [rng.choice(split, 2, replace=False) for _ in range(buses // 2 + 1)]
    lines = tuple(
        Line(
            name=f"l{i}",
            from_bus=f"b{a}",
            to_bus=f"b{b}",
            susceptance=float(10 ** rng.uniform(2, 3.5)),
            shift=maybe(rng.uniform(-0.03, 0.03), 0.2) or 0.0,
            limit=maybe(series(25, 70), 0.7),
            emergency_limit=maybe(series(35, 90), 0.7),
            penalty=maybe(series(5, 60), 0.6),
        )
        for i, (a, b) in enumerate(ends)
    )
    interface = Interface(
        name="cut",
        lines=(("l0", 1.0), (lines[-1].name, -0.5)),
        min=maybe(series(-40, -10)),
        max=series(10, 40),
        penalty=maybe(series(5, 60)),
    )
    link = Link(name="dc", from_bus="b0", to_bus=f"b{buses - 1}", p_max=40.0, efficiency=0.95, cost=1.0)
    demand = rng.uniform(-5, 60, (buses, periods)).round(1) * (rng.random((buses, 1)) < 0.75)
    return Instance(
        demand=tuple(demand.sum(axis=0).tolist()),
        units=tuple(
            Unit(
                name=f"g{i}",
                bus=f"b{rng.integers(buses)}",
                p_min=float(rng.integers(0, 25)),
                p_max=float(rng.integers(50, 130)),
                cost=Cost(linear=rng.uniform(10, 50), no_load=rng.uniform(0, 200)),
                min_up=int(rng.integers(1, 3)),
                ramp_up=maybe(30.0, 0.3),
            )
            for i in range(units)
        ),
        shed_cost=maybe(300.0, 0.8),
        buses=tuple(Bus(name=f"b{i}", demand=tuple(row.tolist())) for i, row in enumerate(demand)),
        lines=lines,
        links=(link,) if rng.random() < 0.6 else (),
        interfaces=(interface,) if rng.random() < 0.5 else (),
        contingencies=tuple(line.name for line in lines if rng.random() < 0.6),
        contingency_penalty=maybe(20.0, 0.3),
    )


def incidence(instance):
    names = [bus.name for bus in instance.buses]
    return np.array([[(n == x.from_bus) - (n == x.to_bus) for n in names] for x in instance.lines], float)


def bearable_outages(instance):
    matrix = incidence(instance)
    return [
        k
        for k, line in enumerate(instance.lines)
        if line.name in instance.contingencies
        and np.linalg.matrix_rank(np.delete(matrix, k, axis=0)) == np.linalg.matrix_rank(matrix)
    ]


def dense_flows(instance, injection, outage=-1):
    """[line or interface, t], with the line `outage` taken out of the grid."""
    matrix = incidence(instance)
    b = np.array([[line.susceptance * (k != outage)] for k, line in enumerate(instance.lines)])
    shift = np.array([[line.shift] for line in instance.lines])
    angles = np.linalg.lstsq(matrix.T @ (b * matrix), injection + matrix.T @ (b * shift), rcond=1e-12)[0]
    flows = b * (matrix @ angles - shift)
    by_name = {line.name: flow for line, flow in zip(instance.lines, flows, strict=True)}
    return np.vstack([flows, *(sum(w * by_name[name] for name, w in i.lines) for i in instance.interfaces)])


def balanced_injection(instance, seed, size=40.0):
    matrix = incidence(instance)
    return matrix.T @ np.random.default_rng(seed).normal(0, size, (len(matrix), instance.periods))


def overloads(instance, injection):
    """The cost of the priced overloads, and the largest overload of a hard limit."""

    def value(series, missing=np.inf):
        return np.broadcast_to(missing if series is None else series, instance.periods)

    base = dense_flows(instance, injection)
    after = [dense_flows(instance, injection, k) for k in bearable_outages(instance)]
    cost = hard = 0.0
    for i, element in enumerate((*instance.lines, *instance.interfaces)):
        if isinstance(element, Line):
            excess = [abs(base[i]) - value(element.limit)]
            later = [np.maximum(abs(flows[i]) - value(element.emergency_limit), 0) for flows in after]
            if instance.contingency_penalty is None:
                excess += later
            else:
                cost += instance.contingency_penalty * np.sum(later)
        else:
            excess = [base[i] - value(element.max), value(element.min, -np.inf) - base[i]]
        worst = np.max(excess, axis=0, initial=0)
        if element.penalty is None:
            hard = max(hard, worst.max())
        else:
            cost += worst @ value(element.penalty)
    return cost, hard
