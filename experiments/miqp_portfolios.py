"""Portfolio and regression models as CVXPY users write them, one for each form of block and of constraint.

Each takes its binaries from `switch`, so that they can be parameters and the model be enumerated.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from persp_bb.core.arrays import Floats

Switch = Callable[[int], Any]


class Market(NamedTuple):
    """A factor model of yearly returns, with a benchmark and a portfolio that is held now."""

    returns: Floats
    covariance: Floats
    benchmark: Floats
    holding: Floats
    # How many assets may be held, or traded.
    most: int

    @property
    def size(self) -> int:
        return self.returns.size

    @property
    def root(self) -> Floats:
        return np.asarray(np.linalg.cholesky(self.covariance).T, dtype=float)

    def utility(self, w: Any) -> Any:
        return cp.Maximize(self.returns @ w - 4 * cp.quad_form(w, self.covariance))

    def selection(self, switch: Switch) -> tuple[Any, list[Any]]:
        w, held = cp.Variable(self.size), switch(self.size)
        return w, [cp.sum(w) == 1, w >= 0.02 * held, w <= 0.6 * held, cp.sum(held) <= self.most]


def market(size: int, seed: int) -> Market:
    rng = np.random.default_rng(seed)
    loadings = np.column_stack([rng.normal(0.15, 0.05, size), rng.normal(0, 0.05, (size, 4))])
    covariance = loadings @ loadings.T + np.diag(rng.uniform(0.15, 0.35, size) ** 2)
    returns = 0.02 + 0.4 * loadings[:, 0] + rng.normal(0, 0.02, size)
    benchmark, holding = rng.dirichlet(np.full(size, 3.0), 2)
    return Market(returns, covariance, benchmark, holding, min(10, size // 2))


def long_short(data: Market, switch: Switch) -> cp.Problem:
    w, long, short = cp.Variable(data.size), switch(data.size), switch(data.size)
    sides = [w <= 0.6 * long - 0.02 * short, w >= 0.02 * long - 0.3 * short, long + short <= 1]
    return cp.Problem(data.utility(w), [*sides, cp.sum(w) == 1, cp.sum(long + short) <= data.most])


def difference(data: Market, switch: Switch) -> cp.Problem:
    p, q = cp.Variable(data.size, nonneg=True), cp.Variable(data.size, nonneg=True)
    long, short = switch(data.size), switch(data.size)
    sides = [p <= 0.6 * long, q <= 0.3 * short, long + short <= 1, cp.sum(p + q) <= 1.6]
    return cp.Problem(data.utility(p - q), [*sides, cp.sum(p - q) == 1, cp.sum(long + short) <= data.most])


def trades(data: Market, switch: Switch, fee: float = 0.0) -> cp.Problem:
    w, traded = cp.Variable(data.size, nonneg=True), switch(data.size)
    rules = [cp.sum(w) == 1, cp.abs(w - data.holding) <= 0.2 * traded, cp.sum(traded) <= data.most]
    gain = data.utility(w).expr - 1e-4 * cp.sum(traded)
    return cp.Problem(cp.Maximize(gain - fee * cp.norm1(w - data.holding) if fee else gain), rules)


def trades_with_fees(data: Market, switch: Switch) -> cp.Problem:
    return trades(data, switch, fee=0.005)


def turnover_limit(data: Market, switch: Switch) -> cp.Problem:
    w, rules = data.selection(switch)
    least = 2 * np.sort(data.holding)[: -data.most].sum()
    return cp.Problem(data.utility(w), [*rules, cp.norm1(w - data.holding) <= least + 0.2])


def variance_limit(data: Market, switch: Switch) -> cp.Problem:
    w, rules = data.selection(switch)
    limit = 0.02 + 0.08 / data.most
    return cp.Problem(cp.Maximize(data.returns @ w), [*rules, cp.quad_form(w, data.covariance) <= limit])


def norm_objective(data: Market, switch: Switch) -> cp.Problem:
    w, rules = data.selection(switch)
    return cp.Problem(
        cp.Minimize(cp.norm(data.root @ w)), [*rules, data.returns @ w >= np.median(data.returns)]
    )


def tracking_error(data: Market, switch: Switch) -> cp.Problem:
    w, rules = data.selection(switch)
    error = cp.norm(data.root @ (w - data.benchmark))
    return cp.Problem(cp.Maximize(data.returns @ w), [*rules, error <= 0.27 / np.sqrt(data.most)])


def return_less_deviation(data: Market, switch: Switch) -> cp.Problem:
    w, rules = data.selection(switch)
    return cp.Problem(cp.Maximize(data.returns @ w - 1.5 * cp.norm(data.root @ w)), rules)


def regression(data: Market, switch: Switch) -> cp.Problem:
    """The best few regressors, with a free intercept."""
    rng = np.random.default_rng(data.size)
    design = rng.multivariate_normal(data.returns, data.covariance, 5 * data.size)
    observed = 3 + design[:, : data.most + 2].sum(axis=1) + rng.normal(0, 0.6, len(design))
    beta, intercept, used = cp.Variable(data.size), cp.Variable(), switch(data.size)
    errors = cp.sum_squares(design @ beta + intercept - observed)
    return cp.Problem(cp.Minimize(errors), [cp.abs(beta) <= 100 * used, cp.sum(used) <= data.most])


FORMS: dict[str, Callable[[Market, Switch], cp.Problem]] = {
    form.__name__.replace("_", "-"): form
    for form in (
        long_short, difference, trades, trades_with_fees, turnover_limit, regression,
        variance_limit, norm_objective, tracking_error, return_less_deviation,
    )
}  # fmt: skip


def binaries(count: int) -> Any:
    return cp.Variable(count, boolean=True)
