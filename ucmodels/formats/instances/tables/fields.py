"""The fields of the tables: what each is called, and the units of measure that it can be given in."""

from typing import NamedTuple


class Scale(NamedTuple):
    """The units of measure that a field takes. Any multiple of one will do.

    The first is assumed where a heading states none. A star means per MW of the plant's capacity, or for
    stored energy, as a share of what the plant can store.
    """

    measures: tuple[str, ...]
    # Whether hours become periods. A store's energy stays in MWh.
    in_periods: bool = True


TEXT, FLAG = Scale(("text",)), Scale(("flag",))
POWER = Scale(("MW", "MWh"))
OUTPUT = Scale(("MW", "MWh", "pu*"))
RAMP = Scale(("MW", "MW/h", "pu*", "pu/h*"))
PERIODS = Scale(("periods", "h"))
HOURS = Scale(("h",), in_periods=False)
PRICE = Scale(("$/MW", "$/MWh"))
ENERGY_PRICE = Scale(("$/MWh", "$/MW"))
QUADRATIC = Scale(("$/MW2", "$/MW2 h", "$/MWh2"))
RUNNING_COST = Scale(("$", "$/h", "$/MW*", "$/MWh*"))
EVENT_COST = Scale(("$", "$/MW*"))
EVENT_FUEL = Scale(("MMBtu", "MMBtu/MW*"))
RUNNING_FUEL = Scale(("MMBtu/h", "MMBtu", "MMBtu/MWh*"))
HEAT_RATE = Scale(("MMBtu/MWh",))
FUEL_PRICE = Scale(("$/MMBtu",))
ENERGY = Scale(("MWh",), in_periods=False)
STORED = Scale(("MWh", "pu*"), in_periods=False)
SHARE = Scale(("pu",))
LOSS = Scale(("pu", "pu/h"))
NUMBER = Scale(("",))


class Field(NamedTuple):
    scale: Scale
    # Other headings. `start` also stands for `startup`, `min` for `minimum`, and so on.
    aliases: str = ""


def _starts(heat: str) -> dict[str, Field]:
    return {
        f"{heat}_start_cost": Field(EVENT_COST, f"start_cost_{heat} {heat}_cost"),
        f"{heat}_start_fuel": Field(EVENT_FUEL, f"start_fuel_{heat} {heat}_start_heat start_heat_{heat}"),
    }


MOST_CURVE_POINTS = 12

PLANT_FIELDS = {
    "name": Field(
        TEXT, "unit unit_name generator generator_name gen id unit_id generator_id plant plant_name"
    ),
    "type": Field(TEXT, "technology tech unit_type plant_type carrier category"),
    "fuel": Field(TEXT, "fuel_type primary_fuel"),
    "bus": Field(TEXT, "bus_id node zone area region"),
    "count": Field(NUMBER, "num_units number_of_units n_units"),
    "in_service": Field(FLAG, "active"),
    "p_min": Field(
        OUTPUT, "min_power min_output min_mw min_generation min_load min_stable_level min_capacity"
    ),
    "p_max": Field(
        POWER,
        "max_power max_output max_mw capacity max_capacity installed_capacity nameplate_capacity "
        "rated_power power_rating power_capacity",
    ),
    "availability": Field(SHARE),
    "quadratic": Field(QUADRATIC, "cost_quadratic quadratic_cost"),
    "linear": Field(PRICE, "cost_linear linear_cost variable_cost"),
    "marginal_cost": Field(PRICE, "srmc"),
    "vom": Field(ENERGY_PRICE, "var_om var_om_cost variable_om variable_om_cost vom_cost"),
    "no_load": Field(RUNNING_COST, "cost_no_load no_load_cost"),
    "points": Field(RUNNING_COST, "cost_points"),
    "heat_rate": Field(HEAT_RATE, "incremental_heat_rate average_heat_rate avg_heat_rate"),
    "no_load_fuel": Field(RUNNING_FUEL, "no_load_heat"),
    "efficiency": Field(SHARE),
    "fuel_price": Field(FUEL_PRICE, "fuel_cost"),
    **{f"output_{k}": Field(OUTPUT) for k in range(MOST_CURVE_POINTS)},
    **{f"heat_rate_{k}": Field(HEAT_RATE) for k in range(MOST_CURVE_POINTS)},
    "min_up": Field(PERIODS, "min_up_time min_on_time min_run_time mut"),
    "min_down": Field(PERIODS, "min_down_time min_dn min_off_time mdt"),
    "ramp": Field(RAMP, "ramp_rate ramp_limit"),
    "ramp_up": Field(RAMP, "ramp_up_limit ramp_up_rate max_ramp_up"),
    "ramp_down": Field(RAMP, "ramp_down_limit ramp_down_rate max_ramp_down"),
    "startup_limit": Field(OUTPUT),
    "shutdown_limit": Field(OUTPUT),
    "shutdown_reserve_limit": Field(OUTPUT),
    "startup_floor": Field(OUTPUT),
    "shutdown_floor": Field(OUTPUT),
    "startup_cost": Field(EVENT_COST),
    "startup_fuel": Field(EVENT_FUEL, "start_heat"),
    **_starts("hot"),
    **_starts("warm"),
    **_starts("cold"),
    "warm_after": Field(PERIODS, "warm_start_after"),
    "cold_after": Field(PERIODS, "cold_start_after"),
    "cold_after_min_down": Field(PERIODS),
    "shutdown_cost": Field(EVENT_COST, "stop_cost"),
    "initial_status": Field(PERIODS, "initial_state"),
    "initial_power": Field(OUTPUT, "initial_output"),
    "must_run": Field(FLAG),
    "charge_max": Field(POWER, "max_charge charge_power charge_capacity"),
    "discharge_max": Field(POWER, "max_discharge discharge_power discharge_capacity"),
    "charge_min": Field(OUTPUT),
    "discharge_min": Field(OUTPUT),
    "energy_max": Field(ENERGY, "max_energy energy energy_capacity storage_capacity"),
    "duration": Field(HOURS, "max_hours storage_duration"),
    "energy_min": Field(STORED, "min_energy min_soc"),
    "initial_energy": Field(STORED, "initial_soc initial_charge"),
    "final_energy": Field(STORED, "final_soc"),
    "final_energy_max": Field(STORED),
    "cyclic": Field(FLAG),
    "round_trip_efficiency": Field(SHARE, "rte"),
    "charge_efficiency": Field(SHARE, "charging_efficiency"),
    "discharge_efficiency": Field(SHARE, "discharging_efficiency"),
    "loss": Field(LOSS, "self_discharge"),
    "inflow": Field(POWER),
    "charge_cost": Field(ENERGY_PRICE),
    "discharge_cost": Field(ENERGY_PRICE),
    "holding_cost": Field(Scale(("$/MWh",), in_periods=False)),
    "simultaneous": Field(FLAG),
}

SERIES_FIELDS = {
    "demand": Field(POWER, "load system_load system_demand total_load total_demand actual_total_load"),
    "net_demand": Field(POWER, "net_load residual_load"),
    "reserve": Field(OUTPUT, "reserves spinning_reserve reserve_requirement"),
    "period_hours": Field(HOURS),
    "renewable": Field(POWER),
    "time": Field(TEXT),
}

FUEL_FIELDS = {"fuel": Field(TEXT, "name fuel_type"), "fuel_price": Field(FUEL_PRICE, "price cost fuel_cost")}

OUTAGE_FIELDS = {
    "name": PLANT_FIELDS["name"],
    "from": Field(TEXT, "start begin first first_period start_period start_time start_date outage_start"),
    "to": Field(TEXT, "end until last last_period end_period end_time end_date outage_end"),
    "available": Field(OUTPUT, "available_capacity p_max"),
    "on": Field(FLAG),
}

# Headings whose meaning differs between authors, and the fields that each may be.
AMBIGUOUS = {
    **dict.fromkeys("abc", ("quadratic", "linear", "no_load")),
    **dict.fromkeys(
        ("cold_start_hours", "cold_start_time", "cold_start_hrs", "cold_hours"),
        ("cold_after", "cold_after_min_down"),
    ),
}
# Columns that cannot be meant as part of the model.
REMARKS = "note notes comment comments remark remarks description owner reason"
