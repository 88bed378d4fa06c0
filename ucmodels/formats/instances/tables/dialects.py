"""The headings of RTS-GMLC, GenX and PyPSA, which are read with the meanings that those give them."""

from typing import NamedTuple

from ucmodels.formats.instances.tables.fields import (
    FLAG,
    MOST_CURVE_POINTS,
    NUMBER,
    PERIODS,
    POWER,
    SHARE,
    TEXT,
    Field,
)


class Dialect(NamedTuple):
    name: str
    # Any one of these headings marks it.
    marks: tuple[str, ...] = ()
    # Each heading's field, and after a colon its unit of measure, which overrides what the heading says.
    headings: dict[str, str] = {}  # noqa: RUF012
    # Fields that only this dialect has.
    fields: dict[str, Field] = {}  # noqa: RUF012
    # Matches the keys of its columns that have no bearing on a schedule.
    idle: str = "(?!)"


PLAIN = Dialect("plain")

RTS_GMLC = Dialect(
    "RTS-GMLC",
    marks=("GEN UID",),
    headings={
        "GEN UID": "name",
        "Category": "label",
        "Non Fuel Start Cost $": "startup_cost",
        "Non Fuel Shutdown Cost $": "shutdown_cost",
        "Start Time Hot Hr": "hot_after:h",
        "Start Time Warm Hr": "warm_after:h",
        "Start Time Cold Hr": "cold_after:h",
        # Their M is a million.
        **{f"Start Heat {heat} MBTU": f"{heat}_start_fuel:MMBtu" for heat in ("hot", "warm", "cold")},
        **{f"Output_pct_{k}": f"output_{k}:pu" for k in range(MOST_CURVE_POINTS)},
        **{f"HR_{'incr' if k else 'avg'}_{k}": f"heat_rate_{k}:Btu/kWh" for k in range(MOST_CURVE_POINTS)},
        "Pump Load MW": "charge_max",
        "Storage Roundtrip Efficiency": "round_trip_efficiency:%",
    },
    fields={"hot_after": Field(PERIODS)},
    idle="genid|unitgroup|mwinj|mvarinj|vsetpoint.*|qm(ax|in).*|for|mtt[fr].*|scheduledmaint.*"
    "|fuelsulfur.*|emissions.*|damping.*|inertia.*|basemva|transformerx.*|unitx.*",
)

GENX = Dialect(
    "GenX",
    marks=("Existing_Cap_MW",),
    headings={
        "Resource": "name",
        "Existing_Cap_MW": "p_max",
        "Existing_Cap_MWh": "energy_max",
        "Existing_Charge_Cap_MW": "charge_max",
        "Min_Power": "p_min:pu",
        "Ramp_Up_Percentage": "ramp_up:pu/h",
        "Ramp_Dn_Percentage": "ramp_down:pu/h",
        "Up_Time": "min_up:h",
        "Down_Time": "min_down:h",
        "Var_OM_Cost_per_MWh_In": "charge_cost:$/MWh",
        "Self_Disch": "loss:pu/h",
        "Eff_Up": "charge_efficiency",
        "Eff_Down": "discharge_efficiency",
        "Ratio_power_to_energy": "power_to_energy",
        "Resource_Type": "label",
        "Zone": "label",
        # In GenX it is a plant whose output is its series.
        "MUST_RUN": "ndisp",
    },
    fields={
        **dict.fromkeys(("r_id", "cluster"), Field(TEXT)),
        **dict.fromkeys(("therm", "disp", "vre", "stor", "hydro", "dr", "flex"), Field(NUMBER)),
        "ndisp": Field(NUMBER),
        "power_to_energy": Field(NUMBER),
        "cap_size": Field(POWER),
    },
    idle=".*(capex|invcost|fixedom|annuity|miles|wacc|capres|captag|retire|retrofit|newbuild|recovery).*"
    "|m(in|ax)(cap|share|duration|chargecap|dsm|flex).*|re[gs].?(up|dn|max|cost)|rsv.*|esr.*|nacc.*|unmodified.*"
    "|heatrate.*(iqr|std)|voltagelevel|heat|trader|rps|ces|commit|model|mga|lds|numvrebins|lifetime|flexible.*"
    "|hydroenergy.*",
)

PYPSA = Dialect(
    "PyPSA",
    marks=("p_nom",),
    headings={
        "p_nom": "p_max",
        "p_min_pu": "p_min:pu",
        "p_max_pu": "availability",
        "marginal_cost": "marginal_cost:$/MWh",
        "marginal_cost_quadratic": "quadratic:$/MW2 h",
        "stand_by_cost": "no_load:$/h",
        "ramp_limit_up": "ramp_up:pu",
        "ramp_limit_down": "ramp_down:pu",
        "ramp_limit_start_up": "startup_limit:pu",
        "ramp_limit_shut_down": "shutdown_limit:pu",
        "p_init": "initial_power",
        "efficiency_store": "charge_efficiency",
        "efficiency_dispatch": "discharge_efficiency",
        "standing_loss": "loss:pu/h",
        "state_of_charge_initial": "initial_energy",
        "cyclic_state_of_charge": "cyclic",
        "StorageUnit": "name",
        "carrier": "fuel",
    },
    fields={
        **dict.fromkeys(("committable", "p_nom_extendable"), Field(FLAG)),
        **dict.fromkeys(("up_time_before", "down_time_before"), Field(PERIODS)),
        "sign": Field(SHARE),
    },
    idle="control|qset|pnom(min|max|opt|mod)|capitalcost|buildyear|lifetime|weight",
)

DIALECTS = (RTS_GMLC, GENX, PYPSA)
