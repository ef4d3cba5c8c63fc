"""The joint survival function of a nested Archimedean copula, by inclusion and exclusion.

The sum is taken with as many digits as it can lose. The risks are positively associated, so it is
at least the product of their tails.
"""

import math
from collections import Counter
from collections.abc import Callable
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal, getcontext, localcontext

import numpy as np

from ....arrays import Vector
from ....numerics.logits import softplus
from .tree import Node

_MOST_TERMS = 2**13
_SPARE_DIGITS = 30

Function = Callable[[Decimal, Decimal], Decimal]


def log_survival(family: str, root: Node, logits: Vector) -> float:
    """log P(every component exceeds its argument), at one point."""
    if (logits == np.inf).any():
        return -math.inf
    if np.isnan(logits).any():
        return math.nan
    digits = _SPARE_DIGITS + math.ceil((softplus(logits).sum() + len(logits)) / math.log(10))
    with localcontext(Context(prec=digits, Emin=MIN_EMIN, Emax=MAX_EMAX)):
        terms = _signed_hazards(family, root, logits)
        return float(sum((sign * (-y).exp() for y, sign in terms.items()), Decimal(0)).ln())


def _signed_hazards(family: str, node: Node, logits: Vector) -> dict[Decimal, int]:
    """-log C at each subset of a node's risks, with the sum of the signs of those that give it."""
    inverse, value = _GENERATORS[family if node.theta else "gumbel"]
    theta, zero = Decimal(node.theta or 1), Decimal(0)
    members = [_signed_hazards(family, child, logits) for child in node.children]
    for logit in logits[list(node.risks)]:
        if logit > -math.inf:
            members.append({zero: 1, _log1p(Decimal(-logit).exp()): -1})
    totals = Counter({zero: 1})
    for member in members:
        steps = [(y and inverse(theta, y), sign) for y, sign in member.items()]
        before, totals = totals, Counter()
        for total, count in before.items():
            for t, sign in steps:
                totals[total + t] += count * sign
        if len(totals) > _MOST_TERMS:
            raise ArithmeticError(
                f"The survival function of this nested copula has over {_MOST_TERMS} terms at a "
                f"point of {len(logits)} coordinates. Estimate it by simulation."
            )
    hazards: Counter[Decimal] = Counter()
    for total, sign in totals.items():
        hazards[total and value(theta, total)] += sign
    return hazards


def _expm1(x: Decimal) -> Decimal:
    return _near_zero(lambda: x.exp() - 1, x)


def _log1p(x: Decimal) -> Decimal:
    return _near_zero(lambda: (1 + x).ln(), x)


def _near_zero(function: Callable[[], Decimal], x: Decimal) -> Decimal:
    """A function that tends to x, with the digits added that it cancels."""
    if (lost := max(-x.adjusted(), 0)) > getcontext().prec:
        return x
    with localcontext() as context:
        context.prec += lost
        return function()


def _complement(y: Decimal) -> Decimal:
    """-log(1 - exp(-y)), which is its own inverse."""
    return -_log1p(-(-y).exp()) if y > 1 else -(-_expm1(-y)).ln()


def _frank_inverse(theta: Decimal, y: Decimal) -> Decimal:
    return _log1p(-_expm1(theta * _expm1(-y)) / _expm1(theta * (-y).exp()))


def _frank_value(theta: Decimal, t: Decimal) -> Decimal:
    return -(_complement(t + _complement(theta)) / theta).ln()


# From y = -log u to t, and back.
_GENERATORS: dict[str, tuple[Function, Function]] = {
    "clayton": (lambda theta, y: _expm1(theta * y), lambda theta, t: _log1p(t) / theta),
    "gumbel": (lambda theta, y: y**theta, lambda theta, t: t ** (1 / theta)),
    "frank": (_frank_inverse, _frank_value),
    "joe": (
        lambda theta, y: _complement(theta * _complement(y)),
        lambda theta, t: _complement(_complement(t) / theta),
    ),
    "amh": (
        lambda theta, y: _log1p((1 - theta) * _expm1(y)),
        lambda theta, t: _log1p(_expm1(t) / (1 - theta)),
    ),
}
