"""Random small Egret cases that use every rule which the reader states."""

import numpy as np


def random_case(seed, periods=5):
    rng = np.random.default_rng(seed)

    def number(low, high):
        return round(rng.uniform(low, high), 1)

    def series(low, high, chance=0.25):
        values = [number(low, high) for _ in range(periods)]
        return {"data_type": "time_series", "values": values} if rng.random() < chance else values[0]

    def some(chance=0.4, **attributes):
        return {name: value for name, value in attributes.items() if rng.random() < chance}

    def pick(*options):
        return options[rng.integers(len(options))]

    def thermal(index):
        down, status = pick(0.5, 1, 2), pick(-3, -1, 0.5, 1, 4)
        points = [[15, 300], [40, 300 + 25 * number(10, 20)], [70, 1500 + number(0, 900)]]
        polynomial = {"0": number(0, 200), "1": number(10, 40), "2": pick(0, 0.05)}
        cost = pick(
            {"p_cost": {"data_type": "cost_curve", "cost_curve_type": "piecewise", "values": points}},
            {"p_cost": {"data_type": "cost_curve", "cost_curve_type": "polynomial", "values": polynomial}},
            {"p_fuel": {"data_type": "fuel_curve", "values": points}, "fuel_cost": series(0.5, 2)},
        )
        low, high = series(10, 20, 0.15), series(55, 80, 0.15)
        fixed = {"data_type": "time_series", "values": [None] * (periods - 1) + [pick(0, 1)]}
        unit = {
            "generator_type": "thermal",
            "bus": pick(*"abc"),
            "area": pick("n", "s"),
            "p_min": low,
            "p_max": high,
        }
        unit |= {"ramp_up_60min": number(25, 90), "ramp_down_60min": number(25, 90), "initial_status": status}
        unit |= {"min_up_time": pick(0, 1, 1.2, 2), "min_down_time": down, "initial_p_output": number(8, 55)}
        unit |= {"agc_capable": index > 0, "p_min_agc": low, "p_max_agc": high, "ramp_agc": number(0.5, 2)}
        unit |= some(startup_capacity=number(20, 60), shutdown_capacity=number(20, 60), shutdown_cost=30.0)
        unit |= some(startup_cost=pick(80.0, [[down, 50.0], [down + 2, 400.0]]), non_fuel_startup_cost=9.0)
        unit |= some(
            0.2, spinning_cost=3.0, agc_marginal_cost=2.0, spinning_capacity=5.0, fixed_commitment=fixed
        )
        return unit | cost | some(0.2, non_fuel_no_load_cost=40.0)

    def requirements(chance):
        services = (
            "spinning_reserve",
            "regulation_up",
            "regulation_down",
            "flexible_ramp_up",
            "flexible_ramp_down",
        )
        amounts = some(chance, **{f"{service}_requirement": series(2, 15) for service in services})
        # Egret needs both directions of a service that has two.
        return {
            key.replace(*ways): 0.0 for key in amounts for ways in (("up", "down"), ("down", "up"))
        } | amounts

    def branch(ends):
        line = {"from_bus": ends[0], "to_bus": ends[1], "reactance": number(1, 3) / 20, "resistance": 0.0}
        line |= {"branch_type": pick("line", "transformer"), "rating_long_term": number(20, 60)}
        line |= {"transformer_tap_ratio": 1.05, "transformer_phase_shift": pick(0.0, 1.0)}
        return line | some(violation_penalty=25.0, rating_emergency=number(25, 60))

    battery = {"bus": "b", "energy_capacity": 30.0, "max_charge_rate": 10.0, "max_discharge_rate": 12.0}
    battery |= {f"ramp_{way}_{side}_60min": 99.0 for way in ("up", "down") for side in ("input", "output")}
    battery |= some(
        charge_efficiency=0.9, discharge_efficienty=0.8, retention_rate_60min=0.9, charge_cost=1.0
    )
    battery |= some(initial_state_of_charge=0.3, end_state_of_charge=0.4, minimum_state_of_charge=0.2)
    wind = {"generator_type": "renewable", "bus": "c", "p_min": series(-5, 15), "p_max": series(15, 60, 1)}
    spread = {"data_type": "load_distribution_factor", "values": {"a": 0.3, "c": 0.7}}
    weights = {"data_type": "coefs", "values": {"generator": {"g0": 1.0, "wind": -0.5}}}
    row = {"security_constraint_type": "pg", "coefs": weights, "upper_bound": 30.0, "violation_penalty": 12.0}
    cut = {"lines": ["ab", "ca"], "line_orientation": [1, -1], "minimum_limit": -30.0, "maximum_limit": 30.0}
    elements = {
        "bus": {name: {"base_kv": 100.0} for name in "abc"},
        "generator": {f"g{i}": thermal(i) for i in range(3)} | {"wind": wind | some(p_cost=series(-9, 9))},
        "load": {
            "b": {"bus": "b", "p_load": series(-5, 90, 1)},
            "rest": {"bus": spread, "p_load": series(0, 70, 1)},
        }
        | some(0.3, g0={"bus": "a", "p_load": 20.0, "p_price": series(10, 50)}),
        "shunt": some(0.2, s={"bus": "a", "shunt_type": "fixed", "gs": 3.0, "bs": 0.0}),
        "branch": {ends: branch(ends) for ends in ("ab", "bc", "ca")},
        "dc_branch": some(0.3, dc={"from_bus": "a", "to_bus": "b", "rating_long_term": 8.0}),
        "interface": some(0.3, cut=cut | some(violation_penalty=7.0)),
        "storage": some(battery=battery),
        "security_constraint": some(0.2, row=row),
        "area": {"n": requirements(0.2), "s": requirements(0.1)},
    }
    system = {"time_keys": list(map(str, range(periods))), "time_period_length_minutes": pick(60, 60, 30)}
    system |= {"baseMVA": 100.0, "load_mismatch_cost": 400.0} | requirements(0.3)
    return {"system": system | some(reserve_requirement=series(5, 40)), "elements": elements}
