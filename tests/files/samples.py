"""Small files, in the formats that have no shipped example."""

MOD = """ProblemNum 0
HorizonLen 4
NumThermal 2
NumHydro 1
NumCascade 0
LoadCurve
MinSystemCapacity 30
MaxSystemCapacity 300
MaxThermalCapacity 250
Loads 2 2
100 150
120 90
SpinningReserve 2
0.1 0.2
ThermalSection
0 0.01 20 300 20 150 8 3 2 0 0 1 5 170 170 80.5
RampConstraints 40 35
1 0.02 30 100 10 100 -2 1 1 0 0 1 5 60 60 0
RampConstraints 25 25
HydroSection
0 1.5 6 50 40 100 20 500
3 4 5 6
HydroCascadeSection
"""

UNITS = """name,p_min,p_max,quadratic,linear,no_load,min_up,ramp_up,startup_cost,initial_status,must_run
Süd 1,150,1455,0.00048,16.19,1000,8,120.5,4500,8,true
007,20,130.5,0.002,16.6,700,5,,2:550 6:1100.5,-5,false
"""

DEMAND = """demand,reserve
350.5,35
1420,42.25
"""

PGLIB = {
    "time_periods": 2,
    "demand": [50, 60],
    "reserves": [5, 6],
    "thermal_generators": {
        "g": {
            "must_run": 0,
            "power_output_minimum": 10,
            "power_output_maximum": 100,
            "ramp_up_limit": 20,
            "ramp_down_limit": 30,
            "ramp_startup_limit": 60,
            "ramp_shutdown_limit": 70,
            "time_up_minimum": 2,
            "time_down_minimum": 3,
            "power_output_t0": 0,
            "unit_on_t0": 0,
            "time_up_t0": 0,
            "time_down_t0": 4,
            "startup": [{"lag": 3, "cost": 7}, {"lag": 6, "cost": 9}],
            "piecewise_production": [{"mw": 10, "cost": 100}, {"mw": 100.00000000000001, "cost": 900}],
        }
    },
    "renewable_generators": {"w": {"power_output_minimum": [0, 1], "power_output_maximum": [8, 9]}},
}
