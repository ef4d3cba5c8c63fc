"""Random losses given default of single obligors.

Along a line and given their ranks, the loss is still a step function of the index, unless they
follow the factors. Then each is evaluated at every node at which its obligor has defaulted. Either
way a loan is drawn only if that happens by the sample's last node.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import float32 as f32

from ...arrays import Array, Indices, Mask, Matrix, Singles, Vector
from ...compiled import vector_kernel
from ...numerics.single import HALF
from .kernel import Cells
from .noise import Fractions, fill_scores, on_lattice
from .quantiles import quantile


class RankArrays(NamedTuple):
    """What a batch of samples has in common. Arrays are by loan."""

    owner: Indices
    amounts: Vector
    quantiles: tuple[Array, Indices, Matrix]
    multipliers: Fractions
    shifts: Fractions
    tilts: Singles
    """The shifts of e, which apply to the obligors that default at the saddlepoint."""
    leads: Mask
    """One loan of each rank, by which its tilt counts."""
    # These are by obligor.
    falling: Mask
    own_loading: Singles
    slopes: Singles
    """Of sqrt(rho) Y, by the index."""


class SampleArrays(NamedTuple):
    """A block of them."""

    positions: Fractions
    cells: Cells
    pivots: Indices
    """The nodes nearest to their saddlepoints."""
    tilted: Mask
    systematic: Singles
    """As from `Obligors.systematic`, where the index is 0."""
    nodes: Singles
    """The values of the index."""


@vector_kernel
def add_random_losses(
    common: tuple[Any, ...],
    block: tuple[Any, ...],
    loans: Indices,
    lasts: Indices,
    units: Matrix,
    log_ratios: Vector,
) -> None:
    """Of these `loans`, by sample and by node up to the last, and the log ratio of the tilt."""
    ranks, samples = RankArrays(*common), SampleArrays(*block)
    (cubics, tables, weights), index = ranks.quantiles, samples.nodes
    owners, size = ranks.owner[loans].astype(np.uint32), len(index)
    active, space = np.empty(len(loans) + 1, np.int64), np.empty((2, len(loans)), f32)
    jumps, is_active = np.empty(size + 1), np.empty(samples.cells.shape[1], np.uint8)
    for i in range(len(units)):
        cells, last, count = samples.cells[i], lasts[i], np.uint64(0)
        reach = np.uint8(max(last, samples.pivots[i]))
        for n in range(len(is_active)):
            is_active[n] = (cells[n] <= reach) | ranks.falling[n]
        for n in range(len(loans)):
            active[count] = loans[n]
            count += np.uint64(is_active[owners[n]])
        scores = space[1, :count]
        log_ratios[i] += fill_ranks(ranks, samples, i, active[:count], space[0], scores)
        jumps[:] = 0.0
        for n in range(len(scores)):
            loan = np.uint64(active[n])
            k, amount = np.uint64(ranks.owner[loan]), ranks.amounts[loan]
            start, stop = np.uint64(cells[k]), np.uint64(size)
            if ranks.falling[k]:
                start, stop = np.uint64(0), start
            if samples.systematic.size:
                for node in range(start, min(stop, np.uint64(last + 1))):
                    score = scores[n] + ranks.slopes[k] * index[node]
                    units[i, node] += amount * quantile(cubics, tables, weights, loan, score)
            else:
                lost = amount * quantile(cubics, tables, weights, loan, scores[n])
                jumps[start] += lost
                if ranks.falling[k]:
                    jumps[stop] -= lost
        lost = 0.0
        for j in range(size):
            lost += jumps[j]
            units[i, j] += max(lost, 0.0)


@vector_kernel
def fill_ranks(
    ranks: RankArrays,
    samples: SampleArrays,
    i: int,
    loans: Indices,
    noise: Singles,
    scores: Singles,
) -> float:
    """The scores z of some loans in sample i, where the index is 0. Returns their log ratio."""
    position, pivot, cells = samples.positions[i], samples.pivots[i], samples.cells[i]
    for n in range(len(loans)):
        loan = np.uint64(loans[n])
        noise[n] = on_lattice(ranks.multipliers[loan], ranks.shifts[loan], position)
    fill_scores(noise, scores)
    log_ratio, moved = 0.0, f32(samples.tilted[i])
    for n in range(len(loans)):
        loan = np.uint64(loans[n])
        k = np.uint64(ranks.owner[loan])
        tilt = ranks.tilts[loan] * f32((cells[k] <= pivot) != ranks.falling[k])
        scores[n] += tilt * moved
        log_ratio += f32(ranks.leads[loan]) * tilt * (scores[n] - HALF * tilt)
    for n in range(len(loans) if samples.systematic.size else 0):
        k = np.uint64(ranks.owner[np.uint64(loans[n])])
        scores[n] = samples.systematic[i, k] + ranks.own_loading[k] * scores[n]
    return log_ratio


@vector_kernel
def fill_shares(
    laws: tuple[Any, ...],
    loans: Indices,
    space: Singles,
    strength: f32,
    is_tilted: bool,
    shares: Vector,
) -> float:
    """The losses given default of some `loans`, for one sample without a line, and their log ratio.

    `laws` has by loan the quantiles' arrays, the tilts, the leads and the loadings on e. The rows
    of `space` have the uniforms and sqrt(rho) Y, and a third is overwritten. The sample takes the
    tilts times a `strength`.
    """
    (cubics, tables, corners), tilts, leads, own_loadings = laws
    uniforms, centres, scores, log_ratio = space[0], space[1], space[2], 0.0
    fill_scores(uniforms, scores[: len(loans)])
    for n in range(len(loans)):
        loan = np.uint64(loans[n])
        tilt = tilts[loan] * strength
        e = scores[n] + tilt * f32(is_tilted)
        log_ratio += f32(leads[loan]) * tilt * (e - HALF * tilt)
        shares[n] = quantile(cubics, tables, corners, loan, centres[n] + own_loadings[loan] * e)
    return log_ratio
