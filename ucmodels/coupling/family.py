"""What a family of rows must say about itself."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

from numpy.typing import ArrayLike

from ucmodels.measures import Array

if TYPE_CHECKING:
    from ucmodels.system import System


class Reading(NamedTuple):
    """A series of prices, as weighted sums of the rows' duals: each is the rate of the cost in some datum."""

    # The field of a result's prices, and the key within it if it is a dictionary.
    field: str
    name: str | None
    size: int
    # Three arrays that broadcast together: which price, which row, and the weight.
    price: ArrayLike
    row: ArrayLike
    weight: ArrayLike = 1.0


class Family(ABC):
    """It adds its rows to the system when it is made, and any lazy ones when they are broken."""

    @abstractmethod
    def __init__(self, system: System) -> None: ...

    @abstractmethod
    def readings(self) -> Iterator[Reading]: ...

    @property
    def is_lazy(self) -> bool:
        """Whether there may be rows that have not been added."""
        return False

    def waiting(self) -> Iterator[tuple[Any, Array]]:
        """Rows `matrix @ cells >= least` that have not been added, if they are few enough to list."""
        return iter(())

    def separate(self, cells: Array, periods: range) -> bool:
        """Add lazy rows of these periods that the cells' values break. Returns whether there were any."""
        return False
