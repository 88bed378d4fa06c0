"""Limits on input, far above real use, so that a damaged file is refused before it fills the memory."""

from ucmodels.errors import InputError

MOST_BYTES = 128 * 2**20
MOST_WORKBOOK_BYTES = 100_000_000
DEEPEST_NESTING = 32
MOST_PERIODS = 100_000
MOST_PLANTS = 100_000
MOST_PLANT_PERIODS = 50_000_000
# Lines of a table, objects in JSON, or numbers in a .mod file.
MOST_ITEMS = 2_000_000
LONGEST_TABLE_LINE = 1_000_000
# Beyond this, a float no longer holds every whole number and a solver takes it for infinity.
LARGEST_NUMBER = 1e15


def require_size(plants: float, periods: float) -> None:
    """Refuse a fleet (units, renewables and reservoirs together) or a horizon that is too large."""
    for count, most, what in (
        (periods, MOST_PERIODS, "periods"),
        (plants, MOST_PLANTS, "units"),
        (plants * periods, MOST_PLANT_PERIODS, "units times periods"),
    ):
        require_at_most(count, most, what)


def require_at_most(count: float, most: int, what: str) -> None:
    if count > most:
        raise InputError(f"too large: the limit is {most:,} {what}")


def number_fault(value: float) -> str | None:
    """Why a number cannot be used, as the end of a sentence about it; None if it can."""
    if abs(value) <= LARGEST_NUMBER:
        return None
    if value != value:
        return "must be a finite number, not NaN"
    return f"must be a finite number of size at most {LARGEST_NUMBER:g}"
