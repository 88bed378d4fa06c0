"""Many quadratic functions at once, as the quadratic constraints of a problem."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from persp_bb.core.arrays import Bools, Floats, Ints, sum_by


@dataclass(frozen=True, eq=False)
class Forms:
    """Form k is the sum of its products `weights * z[first] * z[second]`, `linear[k] . z` and `constant[k]`.

    As a constraint it is at most 0, or exactly 0 where `equal`.
    """

    owner: Ints
    first: Ints
    second: Ints
    weights: Floats
    linear: sparse.csr_array
    constant: Floats
    equal: Bools

    @classmethod
    def none(cls, size: int) -> Self:
        empty, flags = np.empty(0, dtype=np.int64), np.empty(0, dtype=bool)
        return cls(empty, empty, empty, np.empty(0), sparse.csr_array((0, size)), np.empty(0), flags)

    def __len__(self) -> int:
        return self.constant.size

    def values(self, z: Floats) -> Floats:
        products = sum_by(self.owner, self.weights * z[self.first] * z[self.second], len(self))
        return np.asarray(products + self.linear @ z + self.constant)

    def sizes(self, z: Floats) -> Floats:
        """The sum of the sizes of each form's terms."""
        plain = replace(self, weights=abs(self.weights), linear=abs(self.linear), constant=abs(self.constant))
        return plain.values(np.abs(z))

    def matrix(self, number: int | None = None) -> sparse.csr_array:
        """The symmetric M for which z'Mz is the products of one form, or of them all."""
        own, size = slice(None) if number is None else self.owner == number, self.linear.shape[1]
        entries = self.weights[own] / 2, (self.first[own], self.second[own])
        half = sparse.csr_array(entries, shape=(size, size))
        return sparse.csr_array(half + half.T)

    def with_terms(self, kept: Bools) -> Self:
        owner, first, second = self.owner[kept], self.first[kept], self.second[kept]
        return replace(self, owner=owner, first=first, second=second, weights=self.weights[kept])

    def combined(self, mixture: sparse.csr_array) -> "Forms":
        """An inequality for each row of the matrix: the sum of the forms with those weights."""
        count = self.owner.size
        terms = sparse.csr_array((self.weights, (self.owner, np.arange(count))), shape=(len(self), count))
        mixed = (mixture @ terms).tocoo()
        products = mixed.row.astype(np.int64), self.first[mixed.col], self.second[mixed.col], mixed.data
        linear = sparse.csr_array(mixture @ self.linear)
        return Forms(*products, linear, mixture @ self.constant, np.zeros(mixture.shape[0], dtype=bool))

    def take(self, kept: Bools) -> "Forms":
        chosen = sparse.eye_array(len(self), format="csr")[kept]
        return replace(self.combined(chosen), equal=self.equal[kept])

    def joined(self, other: "Forms") -> "Forms":
        return Forms(
            np.append(self.owner, len(self) + other.owner),
            np.append(self.first, other.first),
            np.append(self.second, other.second),
            np.append(self.weights, other.weights),
            sparse.vstack([self.linear, other.linear], format="csr"),
            np.append(self.constant, other.constant),
            np.append(self.equal, other.equal),
        )

    def substituted(self, transform: sparse.csr_array, shift: Floats) -> "Forms":
        """The same functions of y, where z = transform y + shift."""
        if not len(self):
            return Forms.none(transform.shape[1])
        owner, first, second, weights = self.owner, self.first, self.second, self.weights
        slopes = np.append(weights * shift[second], weights * shift[first])
        places = np.tile(owner, 2), np.append(first, second)
        linear = (self.linear + sparse.csr_array((slopes, places), shape=self.linear.shape)) @ transform
        # One factor at a time, so that equal products are summed before the next multiplies their number.
        base = max(transform.shape)
        for _ in range(2):
            pairs, pair = np.unique(owner * base + first, return_inverse=True)
            half = sparse.csr_array((weights, (pair, second)), shape=(pairs.size, shift.size))
            half = (half @ transform).tocoo()
            (owner, second) = divmod(pairs[half.row], base)
            first = half.col.astype(np.int64)
            weights = half.data
        return Forms(owner, first, second, weights, sparse.csr_array(linear), self.values(shift), self.equal)
