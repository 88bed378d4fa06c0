"""The rules of the plants that have no commitment."""

from collections.abc import Iterator

import numpy as np

from ucmodels.instance import Link, Renewable, Reservoir, Source, Storage
from ucmodels.validate.rules import disordered, is_series, negative, not_positive, where


def renewable_rules(renewable: Renewable) -> Iterator[str]:
    yield from negative(renewable, "p_min", "p_max")
    yield from disordered(renewable, "p_min", "p_max")


def reservoir_rules(reservoir: Reservoir) -> Iterator[str]:
    yield from negative(reservoir, "p_max", "max_spill", "min_volume", "inflow")
    yield from not_positive(reservoir, "power_per_flow")
    low, initial, high = reservoir.min_volume, reservoir.initial_volume, reservoir.max_volume
    if low > high:
        yield from disordered(reservoir, "min_volume", "max_volume")
    elif initial < low or initial > high:
        yield f"initial_volume ({initial:.10g}) is outside the range {low:.10g} to {high:.10g}"


def storage_rules(storage: Storage) -> Iterator[str]:
    for least, most in (("charge_min", "charge_max"), ("discharge_min", "discharge_max")):
        yield from negative(storage, least, most)
        # A rate that is derated below its least value is out of use in that period.
        if not is_series(getattr(storage, least)) and not is_series(getattr(storage, most)):
            yield from disordered(storage, least, most) if getattr(storage, least) else ()
    yield from negative(storage, "energy_min", "initial_energy", "final_energy", "final_energy_max")
    yield from negative(storage, "loss", "inflow")
    yield from not_positive(storage, "charge_efficiency", "discharge_efficiency")
    for field in ("charge_efficiency", "discharge_efficiency", "loss"):
        share = getattr(storage, field)
        yield from where(np.greater(share, 1), f"{field} is a share, at most 1{{when}}, not {{:.10g}}", share)
    yield from disordered(storage, "energy_min", "energy_max")
    yield from disordered(storage, "final_energy", "final_energy_max")
    yield from _final_rules(storage)


def _final_rules(storage: Storage) -> Iterator[str]:
    least, most = storage.final_energy, storage.final_energy_max
    for top in np.ravel(storage.energy_max)[-1:]:
        if least is not None and least > top:
            yield f"final_energy ({least:.10g}) is above energy_max ({top:.10g})"
    for bottom in np.ravel(storage.energy_min)[-1:]:
        if most is not None and most < bottom:
            yield f"final_energy_max ({most:.10g}) is below energy_min ({bottom:.10g})"


def source_rules(source: Source) -> Iterator[str]:
    yield from negative(source, "ramp_up", "ramp_down")
    yield from disordered(source, "p_min", "p_max")


def link_rules(link: Link) -> Iterator[str]:
    yield from negative(link, "efficiency")
    yield from disordered(link, "p_min", "p_max")
