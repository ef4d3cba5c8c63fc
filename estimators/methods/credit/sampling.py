"""One line through the factor space, and the weighted losses that samples along it give."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy import float32 as f32

from ...arrays import Indices, Mask, Matrix, Singles, Vector, Words
from ...compiled import kernel, vector_kernel
from ...measures.tail import Tally
from ...models import Obligors
from ...models.credit.obligors import FAR
from ...numerics import double
from ...numerics.gamma import shock_quantile
from ...numerics.logits import logit, normal_of
from .case import Case
from .kernel import MAX_TWIST, Book, Cells, Nodes, deposit_parts, node_rule, trace

# The shares of the samples that draw the factors and shock, and the noise, from the model as it is.
# They are independent, so that factors far from every mode still get a twist that suits them.
_PLAIN_COMMON, _PLAIN_NOISE = 1 / 16, 1 / 32
WEIGHT_BOUND = 1 / (_PLAIN_COMMON * _PLAIN_NOISE)

_LEAST_OWN = 0.05  # a search, or a twist along a line, sees no obligor as sharper than this
_OFFSETS = 2**14  # as fine as single precision can tell nodes apart
_STRIDE = round(0.618034 * _OFFSETS)


@dataclass(frozen=True, eq=False)
class Line:
    """The factors are Z = t direction + frame @ rest, with t integrated out and the rest sampled.

    Where integrating does not pay, the direction is zero, the frame square and the node single.
    """

    case: Case
    modes: Matrix
    mode_shocks: Vector
    """The likeliest factors and shock of each line of this case, this line's first."""
    direction: Vector
    frame: Matrix
    shift: Vector
    spread: Matrix
    """The proposal for the rest is shift + spread @ normals. The matrix is symmetric."""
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
    add_parts: Callable[[Tally, Matrix, Matrix], None]
    """Adds the components to a tally, given the losses and the weights that count."""


def dimension(obligors: Obligors) -> int:
    """The coordinates that `follow` reads."""
    return 1 + obligors.shocked + obligors.factors


def sharpness(obligors: Obligors, least: float = _LEAST_OWN) -> Vector:
    return 1 / np.maximum(obligors.own.astype(np.float64), least)


def follow(
    obligors: Obligors, line: Line, points: Matrix, noise_keys: Words, share: float = 1.0
) -> Iterator[Block]:
    """Sample along a line that has this share of all samples.

    The first coordinate decides which defensive shares a sample is in.
    """
    part, within = np.divmod(points[:, 0], _PLAIN_COMMON)
    factors, shocks, log_ratios = _draw_common(obligors, line, points[:, 1:], tilted=part > 0)
    common_weights = _weight(log_ratios, _PLAIN_COMMON) / share
    twisted = within >= _PLAIN_COMMON * _PLAIN_NOISE
    saddles = line.saddle[0] + np.outer(shocks, line.saddle[1])
    np.clip(saddles, [-40, 0], [40, 1e6], out=saddles)
    book = _seen_from(line, obligors)
    for number, (rows, systematic) in enumerate(obligors.systematic(factors)):
        keys = noise_keys[rows]
        # Each block's offset is uniform, and together they are evenly spread.
        offset = (int(noise_keys[0]) + number * _STRIDE) % _OFFSETS
        nodes = Nodes(line.nodes, line.centre, line.width, (offset + 0.5) / _OFFSETS)
        index, masses = node_rule(nodes) if line.nodes > 1 else (np.zeros(1), np.ones(1))
        if len(line.case.names):
            chances = _fix_names(obligors, line.case, book, systematic, shocks[rows], index)
        units, noise_ratios, cells = trace(
            book, nodes, systematic, shocks[rows], keys, twisted[rows], saddles[rows], line.steps
        )
        add_parts = partial(_add_along, obligors, book, cells)
        if not obligors.simple:
            systematic[:, : obligors.singles] = cells == 0
            twists = np.minimum(np.outer(saddles[rows, 1], book.stake[cells.shape[1] :]), MAX_TWIST)
            noise_ratios += obligors.draw_pools(systematic, keys, twists, twisted[rows])
            drawn = systematic, keys, line.case.tilt, twisted[rows]
            units, tilt_ratios = obligors.loans.draw(*drawn)
            units += obligors.certain_units
            noise_ratios += tilt_ratios
            add_parts = partial(_add_drawn, obligors, *drawn)
        losses = units if obligors.scale == 1 else units / obligors.scale
        weights = _outer(common_weights[rows] * _weight(noise_ratios, _PLAIN_NOISE), masses)
        if len(line.case.names):
            weights *= chances
        if len(line.modes) > 1:
            weights *= _ownership(obligors, line, factors[rows], shocks[rows], index)
        yield Block(index, losses, weights, factors[rows], shocks[rows], saddles[rows], add_parts)


def _add_along(
    obligors: Obligors, book: Book, cells: Cells, tally: Tally, losses: Matrix, weights: Matrix
) -> None:
    if tally.sections is not None:
        sections, loans = np.where(weights > 0, tally.sections.of(losses), -1), obligors.loans
        by_loan = loans.owner, loans.component, loans.units, obligors.scale
        deposit_parts(tally.parts, sections, weights, cells, book.slope < 0, *by_loan)


def _add_drawn(
    obligors: Obligors,
    defaults: Singles,
    keys: Words,
    tilt: float,
    tilted: Mask,
    tally: Tally,
    losses: Matrix,
    weights: Matrix,
) -> None:
    def parts_of(rows: Indices) -> Matrix:
        drawn = defaults[rows], keys[rows], tilt, tilted[rows], tally.parts.shape[1]
        return obligors.loans.draw(*drawn)[0] / obligors.scale

    tally.add_parts(losses[:, 0], weights[:, 0], parts_of)


def _draw_common(
    obligors: Obligors, line: Line, points: Matrix, tilted: Mask
) -> tuple[Matrix, Vector, Vector]:
    """The factors off the line, the shock, and the log of their proposal over their own density."""
    first = int(obligors.shocked)
    standard = normal_of(logit(points[:, first : first + len(line.shift)]))
    rest, plain = standard @ line.spread, np.flatnonzero(~tilted)
    rest += line.shift
    rest[plain] = standard[plain]
    standard[plain] = (rest[plain] - line.shift) @ np.linalg.inv(line.spread)
    log_ratios = (np.vecdot(rest, rest) - np.vecdot(standard, standard)) / 2
    log_ratios -= np.linalg.slogdet(line.spread).logabsdet
    shocks = np.ones(len(points))
    if obligors.shocked:
        df, scale = obligors.df, line.shock_scale
        shocks = shock_quantile(df, logit(points[:, 0])) * np.where(tilted, scale, 1.0)
        log_ratios += _log_shock_density(df, shocks, scale) - _log_shock_density(df, shocks, 1.0)
    return rest @ line.frame.T, shocks, log_ratios


def _log_shock_density(df: float, shocks: Vector, scale: Vector | float) -> Vector:
    """Of the shock times `scale`, up to terms without the scale."""
    logs: Vector = -df * (np.log(scale) + np.minimum(shocks / scale, 1e100) ** 2 / 2)
    return logs


def _fix_names(
    obligors: Obligors, case: Case, book: Book, systematic: Singles, shocks: Vector, index: Vector
) -> Matrix:
    """Force the case's names in `systematic`, and return its probability by sample and node."""
    probability = np.ones((len(shocks), len(index)))
    for name, sign in zip(case.names, case.signs, strict=True):
        margin = systematic[:, name] - np.clip(obligors.barrier[name] * shocks, -FAR, FAR)
        sharp = sign / max(float(obligors.own[name]), 1e-30)
        _scale_by_chance(probability, margin * sharp, float(book.slope[name]) * sharp * index)
        systematic[:, name] = sign * FAR**2
    return probability


@vector_kernel
def _scale_by_chance(values: Matrix, by_sample: Vector, by_node: Vector) -> None:
    """By the normal cdf of their sum."""
    for i in range(len(by_sample)):
        for j in range(len(by_node)):
            z = by_sample[i] + by_node[j]
            distance = min(abs(z), 40.0)
            tail = double.scaled_tail(distance) * double.decay(distance * distance / 2)
            values[i, j] *= (tail if distance < 30 else 0.0) if z < 0 else 1 - tail


def _weight(log_ratios: Vector, defensive_share: float) -> Vector:
    return 1 / (defensive_share + (1 - defensive_share) * np.exp(np.minimum(log_ratios, 700)))


@kernel
def _outer(by_sample: Vector, by_node: Vector) -> Matrix:
    out = np.empty((len(by_sample), len(by_node)))
    for i in range(len(by_sample)):
        for j in range(len(by_node)):
            out[i, j] = by_sample[i] * by_node[j]
    return out


def _ownership(
    obligors: Obligors, line: Line, factors: Matrix, shocks: Vector, index: Vector
) -> Matrix:
    """This line's share of each sample and node. The shares of a case's lines add to 1.

    They go by the square of the density around each mode, as in Veach and Guibas's (1995) power
    heuristic. The density itself would leave a line a fringe of another's event, which it meets so
    seldom that all replications can lack it.
    """
    offsets = line.modes - line.modes[0]
    squares = np.square(line.modes).sum(axis=1)
    logs = factors @ line.modes.T - squares / 2
    if obligors.shocked:
        logs += _log_shock_density(obligors.df, shocks[:, None], line.mode_shocks)
    across = np.clip(2 * (logs - logs[:, :1]), -350, 350)
    along = np.clip(np.outer(2 * offsets @ line.direction, index), -350, 350)
    shares: Matrix = 1 / (np.exp(across) @ np.exp(along))
    return shares


def _seen_from(line: Line, obligors: Obligors) -> Book:
    slope = line.direction.astype(f32) @ obligors.loadings
    return Book(
        barrier=obligors.barrier,
        own=obligors.own,
        # A twist that has to do all the work must favour just the noise that makes a default.
        sharpness=sharpness(obligors, _LEAST_OWN if line.nodes > 1 else 1e-9).astype(f32),
        slope=slope,
        jump=np.where(slope < 0, -obligors.units, obligors.units).astype(np.int64),
        stake=line.case.stakes(obligors).astype(f32),
        first_units=int(obligors.certain_units + obligors.units[slope < 0].sum()),
        pools=obligors.pools,
    )
