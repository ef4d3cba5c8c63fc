"""One line through the factor space, and the weighted losses that samples along it give."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy import float32 as f32
from scipy import special

from ...arrays import Mask, Matrix, Vector, Words
from ...models import Obligors
from ...numerics.shock import shock_quantile
from .kernel import Book, Nodes, trace

DEFENSIVE_SHARE = 1 / 16
"""The share of a line's samples that come from the model as it is, which bounds the weights."""

_LEAST_OWN = 0.05  # a twist sees no obligor as sharper than this
_OFFSETS = 2**14  # as fine as single precision can tell nodes apart


@dataclass(frozen=True, eq=False)
class Line:
    """The factors are Z = t direction + frame @ rest, with t integrated out and the rest sampled.

    Where integrating does not pay, the direction is zero, the frame is square and there is one node.
    """

    aim: float
    """The loss, in units beyond the certain ones, at which the noise is twisted."""
    modes: Matrix
    """The likeliest factors of all lines with this aim, this line's first."""
    direction: Vector
    frame: Matrix
    shift: Vector
    spread: Vector
    """The proposal for the rest: independent normals with these means and deviations."""
    shock_scale: float
    nodes: int
    centre: float
    width: float
    saddle: Matrix
    """A first guess of (anchor, twist) is (1, shock) @ saddle."""
    steps: int


@dataclass(frozen=True)
class Block:
    """Some samples along a line. Losses and weights are by sample and node."""

    index: Vector
    losses: Matrix
    weights: Matrix
    factors: Matrix
    shocks: Vector
    saddles: Matrix
    density: Vector
    """Of the factors and the shock, the model's over the proposal's."""


def dimension(obligors: Obligors) -> int:
    """The coordinates that `follow` reads."""
    return obligors.factors + obligors.shocked


def stakes(obligors: Obligors, aim: float) -> Vector:
    """Losses on default as shares of the aim. One that reaches it alone counts for no more."""
    capped = np.minimum(obligors.units, aim)
    # No finite twist makes every default certain.
    return capped / min(aim, float(capped.sum() - 0.1 * capped.min()))


def sharpness(obligors: Obligors) -> Vector:
    return 1 / np.maximum(obligors.own.astype(np.float64), _LEAST_OWN)


def follow(
    obligors: Obligors, line: Line, points: Matrix, noise_keys: Words, tilted: Mask
) -> Iterator[Block]:
    """Sample along a line: from its proposal where `tilted`, and from the model elsewhere."""
    factors, shocks, log_ratios = _draw_common(obligors, line, points, tilted)
    saddles = line.saddle[0] + np.outer(shocks, line.saddle[1])
    np.clip(saddles, [-40, 0], [40, 1e6], out=saddles)
    book = _seen_from(line, obligors)
    for rows, systematic in obligors.systematic(factors):
        keys = noise_keys[rows]
        nodes = Nodes(line.nodes, line.centre, line.width, (int(keys[0]) % _OFFSETS + 0.5) / _OFFSETS)
        index, masses = nodes.rule() if line.nodes > 1 else (np.zeros(1), np.ones(1))
        losses, noise_ratios = trace(
            book, nodes, systematic, shocks[rows], keys, tilted[rows], saddles[rows], line.steps
        )
        weights = np.outer(_weight(log_ratios[rows] + noise_ratios), masses)
        if len(line.modes) > 1:
            weights *= _ownership(line, factors[rows], index)
        density = _weight(log_ratios[rows])
        yield Block(index, losses, weights, factors[rows], shocks[rows], saddles[rows], density)


def _draw_common(
    obligors: Obligors, line: Line, points: Matrix, tilted: Mask
) -> tuple[Matrix, Vector, Vector]:
    """The factors off the line, the shock, and the log of their proposal over their own density."""
    first = int(obligors.shocked)
    normals = special.ndtri(points[:, first : first + len(line.shift)])
    rest = np.where(tilted[:, None], line.shift + line.spread * normals, normals)
    standard = (rest - line.shift) / line.spread
    log_ratios = np.einsum("ij,ij->i", rest - standard, rest + standard) / 2
    log_ratios -= np.log(line.spread).sum()
    shocks = np.ones(len(points))
    if obligors.shocked:
        df, scale = obligors.df, line.shock_scale
        shocks = shock_quantile(df, points[:, 0]) * np.where(tilted, scale, 1.0)
        relative = np.minimum(shocks / scale, 1e100)
        log_ratios += df * ((shocks - relative) * (shocks + relative) / 2 - np.log(scale))
    return rest @ line.frame.T, shocks, log_ratios


def _weight(log_ratios: Vector) -> Vector:
    return 1 / (DEFENSIVE_SHARE + (1 - DEFENSIVE_SHARE) * np.exp(np.minimum(log_ratios, 700)))


def _ownership(line: Line, factors: Matrix, index: Vector) -> Matrix:
    """This line's share of each sample and node. The shares of all lines with one aim add to 1.

    It is the normal density around this line's mode over the sum of those around all modes.
    """
    offsets = line.modes - line.modes[0]
    squares = np.square(line.modes).sum(axis=1)
    across = np.clip(factors @ offsets.T - (squares - squares[0]) / 2, -350, 350)
    along = np.clip(np.outer(offsets @ line.direction, index), -350, 350)
    shares: Matrix = 1 / (np.exp(across) @ np.exp(along))
    return shares


def _seen_from(line: Line, obligors: Obligors) -> Book:
    slope = line.direction.astype(f32) @ obligors.loadings
    return Book(
        barrier=obligors.barrier,
        own=obligors.own,
        sharpness=sharpness(obligors).astype(f32),
        slope=slope,
        jump=np.where(slope < 0, -obligors.units, obligors.units),
        stake=stakes(obligors, line.aim).astype(f32),
        first_units=obligors.certain_units + float(obligors.units[slope < 0].sum()),
        scale=obligors.scale,
    )
