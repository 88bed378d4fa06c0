"""Random small PyPSA networks that use every rule which the reader states."""

import numpy as np
import pypsa


def random_network(seed, periods=5):
    rng = np.random.default_rng(seed)

    def series(low, high, chance=0.3):
        values = rng.uniform(low, high, periods).round(2)
        return values if rng.random() < chance else float(values[0])

    def some(chance=0.4, **attributes):
        return {name: value for name, value in attributes.items() if rng.random() < chance}

    def one_set_point(value):
        return np.where(np.arange(periods) == rng.integers(periods), value, np.nan)

    def bus():
        return f"b{rng.integers(4)}"

    def ramps():
        shares = rng.uniform(0.15, 0.9, 5).round(2)
        names = (f"ramp_limit_{what}" for what in ("up", "down", "start_up", "shut_down"))
        return some(**dict(zip(names, shares, strict=False)), p_init=60 * shares[-1])

    def commitment():
        times = ("min_up_time", "min_down_time", "up_time_before", "down_time_before")
        costs = {name: series(5, 200) for name in ("start_up_cost", "shut_down_cost", "stand_by_cost")}
        counts = dict(zip(times, rng.integers(0, 4, 4), strict=True))
        return {"committable": True, "p_min_pu": series(0.1, 0.4)} | some(**costs, **counts) | ramps()

    network = pypsa.Network(snapshots=range(periods))
    if rng.random() < 0.5:
        network.snapshot_weightings = network.snapshot_weightings * rng.choice([0.5, 1.0, 3.0], (periods, 3))
    add = network.add
    add("Carrier", ["coal", "gas"], co2_emissions=[0.9, 0.4])
    for i in range(4):
        add("Bus", f"b{i}", v_nom=20.0)
        add("Load", f"b{i}", bus=f"b{i}", p_set=series(5, 50, 1))
        add("Generator", f"shed{i}", bus=f"b{i}", p_nom=3000.0, sign=0.1, marginal_cost=50.0)
        add("Generator", f"dump{i}", bus=f"b{i}", p_nom=300.0, sign=-1, marginal_cost=100.0)
    for i, (a, b) in enumerate(((0, 1), (1, 2), (2, 0))):
        extra = some(0.2, s_max_pu=series(0.5, 1, 1), v_ang_max=1.5)
        add("Line", str(i), bus0=f"b{a}", bus1=f"b{b}", x=rng.uniform(0.2, 1), s_nom=35.0, **extra)
    for i in range(2):
        extra = some(tap_ratio=1.05, phase_shift=rng.uniform(-1, 1), v_ang_max=3.0)
        add("Transformer", str(i), bus0=f"b{i}", bus1="b3", x=0.1, s_nom=45.0, **extra)
    for i in range(4):
        rules = commitment() if i < 3 else ramps() | some(0.2, p_min_pu=-0.3)
        rules |= some(0.3, p_max_pu=series(0.5, 1, 1), e_sum_max=120.0, efficiency=series(0.3, 0.6))
        add(
            "Generator", f"g{i}", bus=bus(), p_nom=60.0, marginal_cost=series(10, 60), carrier="coal", **rules
        )
    add(
        "Generator",
        "wind",
        bus=bus(),
        p_nom=50.0,
        p_max_pu=series(0.2, 1, 1),
        **some(p_set=one_set_point(5.0)),
    )

    add("Bus", "fuel", carrier="gas")
    add("Generator", "well", bus="fuel", p_nom=np.inf if rng.random() < 0.3 else 70.0, marginal_cost=8.0)
    if rng.random() < 0.6:
        rules = [commitment(), ramps(), {"bus2": bus(), "efficiency2": series(0.1, 0.3)}][rng.integers(3)]
        add("Link", "g0", bus0="fuel", bus1=bus(), p_nom=80.0, efficiency=0.5, marginal_cost=2.0, **rules)
    if rng.random() < 0.3:
        add("Process", "cell", bus0="fuel", bus1=bus(), p_nom=20.0, rate0=-2.0, rate1=series(0.7, 0.9))
    add("Link", "dc", bus0="b0", bus1="b3", p_nom=15.0, **some(p_min_pu=-1.0, efficiency=series(0.8, 1)))
    rules = some(standing_loss=0.05, inflow=series(0, 30, 1), spill_cost=series(1, 9), marginal_cost=2.0)
    rules |= some(cyclic_state_of_charge=True, state_of_charge_initial=15.0, marginal_cost_storage=0.3)
    rules |= some(0.15, state_of_charge_set=one_set_point(10.0), p_store_set=one_set_point(1.0))
    add(
        "StorageUnit",
        "dam",
        bus=bus(),
        p_nom=15.0,
        max_hours=2,
        efficiency_store=0.9,
        efficiency_dispatch=0.8,
        **rules,
    )
    rules = some(e_cyclic=True, e_initial=20.0, marginal_cost=series(0, 5), marginal_cost_storage=0.2)
    rules |= [{"standing_loss": 0.02}, {"e_min_pu": -0.5}, {"carrier": "gas"}][rng.integers(3)]
    add("Store", "tank", bus=bus(), e_nom=40.0, **rules | some(0.15, p_set=one_set_point(-1.0)))
    if rng.random() < 0.4:
        add("GlobalConstraint", "co2", sense="<=", constant=400.0)
    if rng.random() < 0.2:
        add(
            "GlobalConstraint",
            "use",
            type="operational_limit",
            carrier_attribute="coal",
            sense=">=",
            constant=90.0,
        )
    return network
