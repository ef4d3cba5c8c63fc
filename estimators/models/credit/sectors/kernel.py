"""The loops over obligors with Poisson numbers of defaults.

Parts and increments follow from the Mecke formula. For an obligor with the intensity l, whose
defaults cost c[1], ..., c[N], and for one more such cost c,

    E[(c[1] + ... + c[N]) f(L)] = E[l c f(L + c)].

So every sample counts for every obligor. A candidate loses on the same defaults. Taken in a random
order, each adds to the premium after a number of the others that is uniform from 0 to N.
"""

import math
from typing import Any

import numpy as np
from numpy import float32 as f32

from ....arrays import Mask, Matrix, Singles, Vector
from ....compiled import vector_kernel
from ....numerics import single
from ....numerics.variates import poisson
from ....points.bits import uniform, word
from ..integration import Bands, Tier, add_increment, piece_near
from ..kernel import MAX_TWIST
from ..noise import CHOICES, POOLS, RANKS, Noise, fill_scores, fill_uniforms, hashed
from ..quantiles import quantile

_COMMON = f32(0.25)  # an obligor with this intensity under the twist counts by its own defaults


@vector_kernel
def twisted_counts(
    own: tuple[Any, ...], intensities: Singles, amounts: Singles, twisted: Mask, twists: Vector
) -> tuple[Singles, Vector, Mask]:
    """The defaults by sample and obligor, the log ratio of each sample's twist, and where defaults
    are common. `twists` are first guesses, and become the saddlepoints."""
    noise, size, is_twisting = Noise(*own), len(amounts), amounts.any()
    counts, log_ratios = np.zeros_like(intensities), np.zeros(len(twists))
    is_common = np.empty(intensities.shape, np.bool_)
    uniforms, means, boosts, first_boosts = np.zeros((4, size), f32)
    guess = 0.0
    for i in range(len(twists)):
        rates, log_ratio = intensities[i], 0.0
        if is_twisting:
            if twists[i] != guess:
                guess = twists[i]
                _set_boosts(amounts, guess, first_boosts)
            twists[i] = _saddlepoint(rates, amounts, guess, first_boosts, boosts)
        moved, common = f32(twisted[i]), is_common[i]
        for k in range(size):
            extra = rates[k] * boosts[k]
            log_ratio -= np.float64(extra)
            means[k], common[k] = rates[k] + moved * extra, rates[k] + extra > _COMMON
        fill_uniforms(noise, i, 0, 0, uniforms)
        for k in range(size):
            if uniforms[k] < means[k]:  # which is above the chance of any default
                key = word(word(noise.keys[i], POOLS), noise.identities[k])
                counts[i, k] = count = poisson(np.float64(means[k]), np.float64(uniforms[k]), key)
                log_ratio += count * math.log1p(np.float64(boosts[k]))
        log_ratios[i] = log_ratio
    return counts, log_ratios, is_common


@vector_kernel
def add_by_intensity(
    own: tuple[Any, ...],
    by_loan: tuple[Any, ...],
    extra_ranks: tuple[Any, ...],
    given: tuple[Any, ...],
    bands: Bands,
    parts: Matrix,
    increments: Matrix,
    in_full: Matrix,
) -> None:
    """The parts of a tier's obligors whose defaults are not common, and its increments."""
    tier, noise, (breaks, sections, shares, _, scale) = Tier(*own), Noise(*extra_ranks), bands
    sizes, ranks, shifts, (cubics, tables, corners) = by_loan
    intensities, counts, is_common, keys, twisted, units, weights = given
    most, count = sizes[tier.loans], len(tier.obligors)
    amounts, (uniforms, scores) = most.copy(), np.empty((2, len(most)), f32)
    (costs, masses), rows = np.empty((2, count)), np.empty(count, np.int64)
    for i in np.flatnonzero(weights):
        loss, weight = units[i], weights[i] / scale
        if len(cubics) > 1:
            fill_uniforms(noise, i, 0, 0, uniforms)
            fill_scores(uniforms, scores)
            for n, loan in enumerate(tier.loans):
                amounts[n] = most[n] * quantile(cubics, tables, corners, np.uint64(loan), scores[n])
        costs[:], near = 0.0, np.searchsorted(breaks, loss)
        for n in range(tier.held):
            costs[np.uint64(tier.owner[n])] += amounts[n]

        for n in range(tier.held, len(most) if increments.size else 0):
            loan, k = tier.loans[n], tier.obligors[tier.owner[n]]
            earlier, lost = int(counts[i, k]), 0.0
            if earlier and not is_common[i, k]:
                earlier = int((earlier + 1) * uniform(word(word(keys[i], CHOICES), ranks[loan])))
            for number in range(earlier):  # with the ranks that `Loans.draw` takes
                u = hashed(word(word(keys[i], RANKS), ranks[loan]), number)
                score = single.normal_score(u) + shifts[loan] * f32(twisted[i])
                lost += most[n] * quantile(cubics, tables, corners, loan, score)
            base, mass = loss, weight
            if not is_common[i, k]:
                base, lost = loss + costs[tier.owner[n]] + lost, amounts[n]
                mass *= intensities[i, k]
            add_increment(bands, near, base, lost, mass, tier.column[n], increments, in_full)

        if parts.size:
            for n, k in enumerate(tier.obligors):
                piece = piece_near(breaks, near, loss + costs[n])
                counted = sections[piece] >= 0 and not is_common[i, k]
                rows[n] = max(sections[piece], 0)
                masses[n] = weight * intensities[i, k] * shares[piece] * counted
            for n in range(tier.held):
                k = np.uint64(tier.owner[n])
                parts[np.uint64(rows[k]), np.uint64(tier.column[n])] += masses[k] * amounts[n]


@vector_kernel
def _saddlepoint(
    rates: Singles, amounts: Singles, twist: float, first_boosts: Singles, boosts: Singles
) -> float:
    """The twist under which T has the mean 1, or 0, with its `boosts`.

    The logarithm of the mean is convex in the twist, so Newton's method needs no bracket.
    """
    boosts[:] = first_boosts
    for _ in range(30):
        mean, variance = 1e-300, 1e-300
        for k in range(len(rates)):
            part = rates[k] * amounts[k] * (single.ONE + boosts[k])
            mean += np.float64(part)
            variance += np.float64(part * amounts[k])
        if (mean - 1) ** 2 < 0.02 * variance or (twist == 0 and mean > 1):
            break
        twist = min(max(twist - mean * math.log(mean) / variance, 0.0), 2 * twist + 10)
        _set_boosts(amounts, twist, boosts)
    return twist


@vector_kernel
def _set_boosts(amounts: Singles, twist: float, boosts: Singles) -> None:
    """The factors on the intensities, less 1."""
    for k in range(len(boosts)):
        boosts[k] = single.expm1(min(f32(twist) * amounts[k], f32(MAX_TWIST)))
