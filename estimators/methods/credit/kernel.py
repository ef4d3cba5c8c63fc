"""The inner loop of `line`: for each sample, the loss at every node along the line."""

import math
from typing import NamedTuple

import numpy as np
from numpy import float32 as f32
from numpy.typing import NDArray

from ...arrays import Indices, Mask, Matrix, Singles, Vector, Words
from ...compiled import inlined, kernel, vector_kernel
from ...models.credit.obligors import fill_noise, subtract_barrier
from ...numerics.single import ONE, ZERO, expm1, log1p, normal_score, rough_normal

MAX_TWIST = 60.0  # on one obligor's log-odds; its exponential must fit single precision
_GENEROUS = f32(1.003)  # more than `rough_normal` can fall short by

Cells = NDArray[np.uint32]


class Book(NamedTuple):
    """The obligors, as seen from one line."""

    barrier: Vector
    own: Singles
    sharpness: Singles
    """1 / own, but finite."""
    slope: Singles
    """The loading on the index."""
    jump: Vector
    """The change in the loss, in units, as the index passes the obligor's critical value."""
    stake: Singles
    """The loss on default as a share of the loss aimed at."""
    first_units: float
    """The loss where the index is minus infinity, as far as the slopes decide it."""
    scale: float
    pools: Vector
    """The sizes of the last obligors. They enter the twist, and are drawn elsewhere."""


class Nodes(NamedTuple):
    """Values t of the index that are evenly spaced in y = (t - centre) / (width + |t - centre|)."""

    size: int
    centre: float
    width: float
    offset: float
    """Where in its cell of y each node lies: uniform, which makes the rule unbiased."""

    def rule(self) -> tuple[Vector, Vector]:
        """The nodes, and their weights for integrating against the normal density."""
        y = (np.arange(self.size) + self.offset) * (2 / self.size) - 1
        stretch = 1 / (1 - np.abs(y))
        index = self.centre + self.width * y * stretch
        spacing = (2 / self.size) * self.width * stretch**2
        return index, spacing * np.exp(-0.5 * index**2) / math.sqrt(2 * math.pi)


@vector_kernel
def trace(
    book: Book,
    nodes: Nodes,
    systematic: Singles,
    shocks: Vector,
    keys: Words,
    twisted: Mask,
    saddles: Matrix,
    steps: int,
) -> tuple[Matrix, Vector, Cells]:
    """Return the losses by sample and node, the log-density of each sample's twist, and by sample
    and obligor the number of nodes below the critical value.

    A row of `saddles` is a first guess of (anchor, twist), and is improved in place, along a
    line by `steps` Newton steps. Only the `twisted` samples draw their noise from the twisted law.
    """
    count = len(book.own) - len(book.pools)
    losses = np.empty((len(systematic), nodes.size))
    log_ratios = np.empty(len(systematic))
    noise = np.empty(count + count % 2, f32)
    terms = np.empty(count, f32)
    all_cells = np.empty((len(systematic), count), np.uint32)
    jumps = np.empty(nodes.size + 1)
    for i in range(len(systematic)):
        margin, cells = systematic[i], all_cells[i]
        subtract_barrier(margin, book.barrier, shocks[i])
        anchor, twist = saddles[i, 0], saddles[i, 1]
        if nodes.size == 1:
            twist = _solve_twist(book, margin, twist)
        else:
            for _ in range(steps):
                anchor, twist = _newton_step(book, margin, anchor, twist)
        saddles[i, 0], saddles[i, 1] = anchor, twist

        fill_noise(keys[i], noise)
        _twist_noise(book, margin[:count], f32(anchor), f32(twist), twisted[i], noise, terms)
        log_ratio = 0.0
        for k in range(count):
            log_ratio += terms[k]
        log_ratios[i] = log_ratio

        _find_cells(book, nodes, margin[:count], noise, cells)
        jumps[:] = 0.0
        for k in range(count):
            jumps[cells[k]] += book.jump[k]
        units = book.first_units
        for j in range(nodes.size):
            units += jumps[j]
            losses[i, j] = units
    _divide(losses, book.scale)
    return losses, log_ratios, all_cells


@kernel
def deposit_parts(
    parts: Matrix,
    sections: Indices,
    weights: Matrix,
    cells: Cells,
    falling: Mask,
    owner: Indices,
    component: Indices,
    amounts: Vector,
) -> None:
    """Add each loan, with the weight of those nodes in a section at which it is in default."""
    size = weights.shape[1]
    onwards, done = np.zeros(size + 1), np.full(len(parts), -1)
    for i in range(len(weights)):
        for section in sections[i]:
            if section < 0 or done[section] == i:
                continue
            done[section] = i
            for j in range(size - 1, -1, -1):
                onwards[j] = onwards[j + 1] + weights[i, j] * (sections[i, j] == section)
            for loan, k in enumerate(owner):
                weight = onwards[cells[i, k]]
                weight = onwards[0] - weight if falling[k] else weight
                parts[section, component[loan]] += weight * amounts[loan]


@vector_kernel
def _newton_step(book: Book, margin: Singles, anchor: float, twist: float) -> tuple[float, float]:
    """Towards the likeliest way to the aim: a saddle point of cgf(twist, t) - twist - t^2 / 2."""
    mean, variance, rise, pull = _derivatives(book, margin, f32(anchor), f32(twist))
    # In the logarithm of the mean, which is nearly linear in both unknowns.
    change = (rise * (anchor - pull) - mean * math.log(mean)) / (variance + rise**2)
    change = max(min(change, 0.5 * twist + 2), -twist, -0.5 * twist - 2)
    return anchor + min(max(pull - anchor + rise * change, -1.5), 1.5), twist + change


@vector_kernel
def _solve_twist(book: Book, margin: Singles, twist: float) -> float:
    """The twist that makes the aim the mean loss, by Newton's method inside a bracket."""
    low, high = -1.0, 1e9
    for _ in range(16):
        mean, variance, _, _ = _derivatives(book, margin, ZERO, f32(twist))
        if mean < 1e-30 or (mean - 1) ** 2 < 0.01 * variance or (twist == 0 and mean > 1):
            break
        low, high = (twist, high) if mean < 1 else (low, twist)
        twist = min(max(twist - mean * math.log(mean) / variance, 0.0), 2 * twist + 10)
        if not low < twist < high:
            twist = max((low + high) / 2, 0.0)
    return twist


@vector_kernel
def _derivatives(book: Book, margin: Singles, t: f32, theta: f32) -> tuple[float, ...]:
    """Of the loss's cumulant generating function: by theta, theta twice, theta and t, and t."""
    mean, variance, rise, pull = ZERO, ZERO, ZERO, ZERO
    singles = len(margin) - len(book.pools)
    for k in range(singles):
        stake = book.stake[k]
        chance, density = rough_normal((margin[k] + book.slope[k] * t) * book.sharpness[k])
        boost = expm1(min(theta * stake, f32(MAX_TWIST)))
        shrink = ONE / (ONE + chance * boost)
        twisted_chance = chance * (ONE + boost) * shrink
        flow = density * book.slope[k] * book.sharpness[k] * shrink
        mean += stake * twisted_chance
        variance += stake * stake * twisted_chance * (ONE - chance) * shrink
        rise += stake * flow * ((ONE + boost) * shrink)
        pull += flow * boost
    # A pool's loss varies so little that its mean is needed to more digits.
    pooled_mean, pooled_variance = 1e-37, 1e-37
    for k in range(singles, len(margin)):
        share, size = np.float64(book.stake[k]), book.pools[k - singles]
        exact = math.erfc(-margin[k] / max(np.float64(book.own[k]), 1e-30) / math.sqrt(2)) / 2
        raised = exact * math.exp(min(theta * share, MAX_TWIST))
        raised /= raised + 1 - exact
        pooled_mean += size * share * raised
        pooled_variance += size * share**2 * raised * (1 - raised)
    return (
        np.float64(mean) + pooled_mean,
        np.float64(variance) + pooled_variance,
        np.float64(rise),
        np.float64(pull),
    )


@vector_kernel
def _twist_noise(
    book: Book, margin: Singles, t: f32, theta: f32, move: bool, noise: Singles, terms: Singles
) -> None:
    """Raise the density of each uniform below its obligor's chance of default at the anchor.

    Any chance would do, since the same one enters the log-density that goes into `terms`.
    """
    for k in range(len(margin)):
        chance, _ = rough_normal((margin[k] + book.slope[k] * t) * book.sharpness[k])
        exponent = min(theta * book.stake[k], f32(MAX_TWIST))
        # A strong twist must take in all of a default. What the rough cdf left out would be drawn
        # so seldom, and weigh so much, that the replications' spread would miss it.
        chance = min(chance * _GENEROUS, ONE) if exponent > ONE else chance
        boost = expm1(exponent)
        extra = chance * boost
        stretched = noise[k] * (ONE + extra)
        inside = stretched / (ONE + boost)
        moved = inside if inside < chance else max(stretched - extra, chance)
        u = moved if move else noise[k]
        terms[k] = (exponent if u < chance else ZERO) - log1p(extra)
        noise[k] = u


@vector_kernel
def _find_cells(book: Book, nodes: Nodes, margin: Singles, noise: Singles, cells: Cells) -> None:
    """For each obligor, the number of nodes below its critical value of the index."""
    centre, width, half = f32(nodes.centre), f32(nodes.width), f32(nodes.size / 2)
    middle = f32(nodes.size / 2 + 1 - nodes.offset)
    for k in range(len(margin)):
        slope = book.slope[k]
        at_centre = margin[k] + slope * centre + book.own[k] * normal_score(noise[k])
        # y at the critical value, in a form that sends a slope of zero to one end or the other.
        y = at_centre / (width * abs(slope) + abs(at_centre) + f32(1e-30))
        cells[k] = np.int32(min(middle + (y if slope < ZERO else -y) * half, half + half))


@inlined
def _divide(values: Matrix, divisor: float) -> None:
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            values[i, j] /= divisor
