"""What a unit earns from reserve, as a function of its output, and how it shares its room out.

The limits on what it holds are nested, so the best share is greedy: each product in falling order of
price takes what it can. The income is then the sum, over the first j products, of the drop in price
after the j-th times the most that those j can hold together. That amount is a cap, or the room left by
the output, whichever is less: a kink in the cost. A product under the ramp-limited rule adds the rule's
room to the cap.
"""

from typing import NamedTuple

from ucmodels.compiled import inner
from ucmodels.pricing.tables import Bools, Floats, Ints, Reserves


class Ranking(NamedTuple):
    """Each array is [t, j], for the upward products in falling order of price and then the downward ones."""

    product: Ints
    # Net of the offer's cost. A product whose price is negative is not held.
    price: Floats
    # The price less the next one's of the same direction.
    drop: Floats
    # The most that this product and the dearer ones can hold, beside any room that the rule gives.
    cap: Floats
    has_room: Bools
    # What is left of each product's response limit, while one period is ranked.
    left: Floats


@inner
def rank(reserves: Reserves, i: int, t: int, prices: Floats, span: float, ranking: Ranking) -> None:
    """Fill line t of the ranking. `prices` is [product, t], and `span` is p_max - p_min."""
    count, is_up = len(reserves.is_up), reserves.is_up
    product, price = ranking.product[t], ranking.price[t]
    for k in range(count):
        net = prices[k, t] - reserves.cost[i, min(t, reserves.cost.shape[1] - 1), k]
        j = k
        while j > 0 and (net > price[j - 1] if is_up[k] == is_up[product[j - 1]] else is_up[k]):
            product[j], price[j] = product[j - 1], price[j - 1]
            j -= 1
        product[j], price[j], ranking.left[k] = k, net, reserves.response[i, k]

    column, cap, has_room = min(t, reserves.most.shape[1] - 1), 0.0, False
    for j in range(count):
        k = product[j]
        if j > 0 and is_up[k] != is_up[product[j - 1]]:
            cap, has_room = 0.0, False
        if price[j] >= 0 and reserves.follows_rule[i, column, k]:
            has_room = True
        elif price[j] >= 0:
            cap += _take(reserves, k, min(reserves.most[i, column, k], span), ranking.left)
        following = price[j + 1] if j + 1 < count and is_up[product[j + 1]] == is_up[k] else 0.0
        ranking.drop[t, j] = max(price[j], 0.0) - max(following, 0.0)
        ranking.cap[t, j], ranking.has_room[t, j] = cap, has_room


@inner
def _take(reserves: Reserves, k: int, most: float, left: Floats) -> float:
    """As much of product k as the response limits still allow."""
    for limit in range(len(left)):
        if reserves.sharing[limit, k]:
            most = min(most, left[limit])
    for limit in range(len(left)):
        if reserves.sharing[limit, k]:
            left[limit] -= most
    return most


@inner
def share_out(
    reserves: Reserves,
    i: int,
    t: int,
    ranking: Ranking,
    above: float,
    below: float,
    room: float,
    held: Floats,
) -> float:
    """Write `held[product, t]`, given the room to each limit and the rule's own. Returns the cost."""
    cost, so_far = 0.0, 0.0
    for j in range(len(reserves.is_up)):
        k = ranking.product[t, j]
        if j > 0 and reserves.is_up[k] != reserves.is_up[ranking.product[t, j - 1]]:
            so_far = 0.0
        total = min(above if reserves.is_up[k] else below, ranking.cap[t, j] + room * ranking.has_room[t, j])
        held[k, t], so_far = total - so_far, total
        cost += held[k, t] * reserves.cost[i, min(t, reserves.cost.shape[1] - 1), k]
    return cost
