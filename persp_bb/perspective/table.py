"""All the blocks of a model, evaluated at a point in one pass."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscipopt import Variable

from persp_bb.core.arrays import Floats
from persp_bb.perspective.blocks import LARGEST_SQUARE, Block, ConvexBlock, QuadraticBlock

Reader = Callable[[Variable], float]

# Below this u is read as 0, since p / u would be noise.
_OFF = 1e-9
# Beyond where its square is moderate, a cut is taken at most this many times further out than p.
_LONGEST_STRETCH = 100.0


@dataclass(frozen=True)
class Sample:
    """The blocks at one point. Each array has an entry per block."""

    u: Floats
    v: Floats
    # The largest size of an argument.
    amount: Floats
    # The true cost, where u is 0 or 1, and the point to cut at if v is below it.
    cost: Floats
    points: list[Any]
    # The value of the deepest perspective cut, and the point it is taken at.
    hull: Floats
    ratios: list[Any]


class BlockTable:
    """Quadratic blocks come first and are evaluated as arrays; the others one by one."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.quadratics = quadratics = [block for block in blocks if isinstance(block, QuadraticBlock)]
        self.convex = [block for block in blocks if isinstance(block, ConvexBlock)]
        self.blocks: list[Block] = [*quadratics, *self.convex]
        self.is_quadratic = np.arange(len(blocks)) < len(quadratics)
        self.epigraphs = [block.v for block in self.blocks]
        self.switches = [block.u for block in self.blocks]
        self._p = [block.p for block in quadratics]
        rows = [(block.a, block.b, block.c, block.p_min, block.p_max) for block in quadratics]
        self._a, self._b, self._c, self._p_min, self._p_max = np.array(rows).reshape(-1, 5).T
        self._moderate = np.sqrt(LARGEST_SQUARE / np.maximum(self._a, 1e-300))

    def sample(self, read: Reader, reach: Floats | None = None) -> Sample:
        """Evaluate every block. `reach` limits how far out the cut of each quadratic one is taken."""
        u, p = _values(read, self.switches), _values(read, self._p)
        on, a, b, c, amount = u[: p.size], self._a, self._b, self._c, np.abs(p)
        bounded = np.isfinite(self._p_max - self._p_min)
        far = np.maximum(_LONGEST_STRETCH * amount, self._moderate * bounded) if reach is None else reach
        low, high = np.clip(-far, self._p_min, self._p_max), np.clip(far, self._p_min, self._p_max)
        x = np.clip(p / np.maximum(on, _OFF), low, high)
        linear = b * p + c * on
        cost, hull = a * p * p + linear, a * x * (2 * p - x * on) + linear
        points, ratios = np.clip(p, np.minimum(low, 0), np.maximum(high, 0)).tolist(), x.tolist()
        if self.convex:
            samples = [_sample_convex(block, read) for block in self.convex]
            values, places = [value for value, _ in samples], [place for _, place in samples]
            cost, hull = np.append(cost, values), np.append(hull, values)
            points, ratios = points + places, ratios + places
            amount = np.append(
                amount, [np.abs(_values(read, block.arguments)).max() for block in self.convex]
            )
        return Sample(u, _values(read, self.epigraphs), amount, cost, points, hull, ratios)


def _values(read: Reader, variables: list[Variable]) -> Floats:
    return np.fromiter(map(read, variables), float, len(variables))


def _sample_convex(block: ConvexBlock, read: Reader) -> tuple[float, Floats]:
    u = read(block.u)
    if u < _OFF:
        return 0.0, block.middle
    x = np.clip(_values(read, block.arguments) / u, block.p_min, block.p_max)
    return u * block.value(x), x
