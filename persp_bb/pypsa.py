"""`optimize_pypsa`: a PyPSA network solved in place."""

from typing import Any

from persp_bb.api import solve
from persp_bb.core.result import Result
from ucmodels import InputError
from ucmodels.formats.instances.grids.pypsa.conversion import Conversion

# Keywords of `network.optimize()` that would change the model.
_OTHER_MODELS = (
    "multi_investment_periods",
    "transmission_losses",
    "linearized_unit_commitment",
    "extra_functionality",
)


def optimize_pypsa(network: Any, snapshots: Any = None, **options: Any) -> Result:
    """Solve a `pypsa.Network`, and fill in its tables of results as `network.optimize()` would.

    Args:
        network: It keeps the results that it had if no schedule is found.
        snapshots: Those to solve; all by default. Units go on from the results of the snapshots before.
        options: The keywords of `solve`.
    """
    for keyword in _OTHER_MODELS:
        if options.pop(keyword, None):
            raise InputError(f"{keyword} is not supported")
    conversion = Conversion(network, snapshots, f"the network {network.name!r}")
    result = solve(conversion.instance, **options)
    if result.schedule is not None and result.objective is not None:
        from ucmodels.formats.instances.grids.pypsa.results import write_results

        by_bus, duals = None, {}
        if prices := result.prices:
            by_bus, duals = prices.energy if prices.buses is None else prices.buses, prices.constraints
        write_results(conversion, result.schedule, result.objective, by_bus, duals)
    return result
