"""From the unit of measure that a heading states to MW and periods."""

from typing import Any, NamedTuple

import numpy as np

from ucmodels.errors import quoted
from ucmodels.formats.instances.tables.fields import FUEL_PRICE, HEAT_RATE, LOSS, Scale
from ucmodels.formats.text.quantities import MMBTU_PER_MWH, Quantity, parse_quantity, words_of

# A number, or an array with one for each period.
Value = Any


class Conversion(NamedTuple):
    factor: float
    # The exponent of hours in the stated unit, each of which becomes a period.
    hours: int = 0
    by_capacity: bool = False
    compounds: bool = False

    def apply(self, value: Value, period_hours: Value, capacity: Value = None) -> Value:
        if self.compounds:
            return 1 - np.maximum(1 - value * self.factor, 0) ** period_hours
        scale = self.factor * period_hours ** float(-self.hours) if self.hours else self.factor
        scale = scale * capacity if self.by_capacity else scale
        return value if np.all(scale == 1) else _tidy(value * scale)


def _tidy(value: Value) -> Value:
    """Without the last digits' noise, which would round 4.000000000000001 periods up to 5."""
    if np.ndim(value):
        return np.array([_tidy(number) for number in value.tolist()])
    return float(f"{value:.14g}")


def conversion_for(scale: Scale, measure: str | None) -> Conversion | None:
    """None if the measure is unknown, or is not one of this kind of field."""
    stated = parse_quantity(scale.measures[0] if measure is None else _completed(measure, scale))
    for quantity in () if stated is None else (stated, _as_heat(stated, scale)):
        for accepted in scale.measures:
            known = parse_quantity(accepted)
            if known is not None and known.dimension == quantity.dimension:
                hours = quantity.hours * scale.in_periods
                return Conversion(
                    quantity.factor, hours, accepted.endswith("*"), scale is LOSS and hours != 0
                )
    return None


def _completed(measure: str, scale: Scale) -> str:
    """`per MW` leaves the usual numerator unsaid, and a currency alone the usual denominator."""
    numerator, stroke, denominator = scale.measures[0].partition("/")
    if words_of(measure)[:1] == ["/"]:
        return f"{numerator} {measure}"
    is_currency = (parse_quantity(measure) or Quantity()).dimension == (0, 0, 1, 0)
    return f"{measure}{stroke}{denominator}" if is_currency and "/" not in words_of(measure) else measure


def _as_heat(quantity: Quantity, scale: Scale) -> Quantity:
    """Fuel is also counted in MWh."""
    exponent = -1 if scale is FUEL_PRICE else 1 if scale is HEAT_RATE else 0
    return quantity.times(Quantity(MMBTU_PER_MWH, -1, -1, 0, 1), exponent)


def measure_problem(heading: str, field: str, scale: Scale, measure: str) -> str:
    accepted = ", ".join(each.rstrip("*") or "no unit" for each in scale.measures)
    return f"column {quoted(heading)}: {field} cannot be in {quoted(measure)}; it takes such as {accepted}"
