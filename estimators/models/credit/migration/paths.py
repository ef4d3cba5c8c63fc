"""The loops that draw obligors' paths from the model as it is, and add up what they lose."""

from typing import Any, NamedTuple

import numpy as np
from numpy import float32 as f32

from ....arrays import Array, Indices, Mask, Matrix, Singles, Vector
from ....compiled import vector_kernel
from ....numerics.single import HALF, normal_score
from ..kernel import Cells
from ..noise import Noise, fill_scores, fill_uniforms, uniform_at
from ..quantiles import quantile


class ChainArrays(NamedTuple):
    cuts: Array
    """By kind, rating and cut."""
    kind: Indices
    start: Cells
    idiosyncratic: Singles


class CostArrays(NamedTuple):
    """What the outcomes cost, in the book's units."""

    summed: Matrix
    """By obligor and outcome, the `fixed` of its loans that are no candidates."""
    firsts: Indices
    """Each obligor's first loan, and then the number of loans."""
    own_loading: Singles
    rank_loadings: Singles
    # These go by loan.
    fixed: Matrix
    """By outcome, all but the random loss given default."""
    exposures: Matrix
    """By period, what that applies to."""
    component: Indices
    is_candidate: Mask
    leads: Mask
    quantiles: tuple[Array, Indices, Matrix]


@vector_kernel
def fill_paths(
    arrays: tuple[Any, ...],
    own: tuple[Any, ...],
    systematic: Singles,
    shocks: Matrix,
    first: int,
    paths: Cells,
) -> None:
    """The outcomes so far, by sample, period and obligor from the `first` on."""
    chain, noise = ChainArrays(*arrays), Noise(*own)
    (_, ratings, width), cuts = chain.cuts.shape, chain.cuts.ravel()
    count, deviations = len(chain.kind) - first, chain.idiosyncratic[first:]
    bases, places = (
        (chain.kind[first:] * ratings * width).astype(np.uint32),
        np.empty(count, np.uint32),
    )
    (uniforms, scores), latent = np.empty((2, count), f32), np.empty(count)
    for i in range(len(paths)):
        before = chain.start[first:]
        for t in range(paths.shape[1]):
            fill_uniforms(noise, i, t, first, uniforms)
            fill_scores(uniforms, scores)
            common, scale, after = systematic[i, t, first:], 1 / shocks[i, t], paths[i, t, first:]
            for k in range(count):
                latent[k] = (common[k] + deviations[k] * scores[k]) * scale
                places[k] = bases[k] + np.uint32(min(before[k], ratings - 1) * width)
            step = np.uint32(width // 2)
            while step:
                last = np.uint32(step - 1)
                for k in range(count):
                    places[k] += step * np.uint32(latent[k] > cuts[np.uint32(places[k] + last)])
                step = np.uint32(step // 2)
            for k in range(count):
                rating = np.uint8(places[k] & (width - 1))
                moved = rating if rating < ratings else np.uint8(ratings + t)
                after[k] = before[k] if before[k] >= ratings else moved
            before = after


@vector_kernel
def add_losses(
    arrays: tuple[Any, ...],
    own: tuple[Any, ...],
    block: tuple[Cells, Singles, Mask],
    tilts: Singles,
    span: tuple[int, int],
    causes: Matrix,
    log_ratios: Vector,
    parts: Matrix,
) -> None:
    """Of a `span` of obligors: by sample the units lost to default and to migration, the log ratio
    of the ranks' `tilts`, and if `parts` has columns, the units by component.

    The `block` has the paths, the systematic parts, and which samples draw from the tilt.
    """
    costs, ranks, (paths, systematic, tilted) = CostArrays(*arrays), Noise(*own), block
    (cubics, tables, corners), ratings = (
        costs.quantiles,
        costs.fixed.shape[1] - costs.exposures.shape[1],
    )
    failed = np.empty(span[1] - span[0] + 1, np.uint32)
    for i in range(len(paths)):
        outcomes, total, by_default, count = (
            paths[i, costs.exposures.shape[1] - 1],
            0.0,
            0.0,
            np.uint64(0),
        )
        for k in range(np.uint64(span[0]), np.uint64(span[1])):
            total += costs.summed[k, outcomes[k]]
            failed[count] = k
            count += np.uint64(outcomes[k] >= ratings)
        for k in failed[:count]:
            by_default += costs.summed[k, outcomes[k]]
        causes[i, 1] += total - by_default
        for k in failed[: count if len(cubics) > 1 else np.uint64(0)]:
            t = outcomes[k] - ratings
            centre = systematic[i, t, k] * costs.rank_loadings[k]
            for loan in range(costs.firsts[k], costs.firsts[k + 1]):
                if tables[loan, 0] == 0 or costs.is_candidate[loan]:
                    continue
                e = normal_score(uniform_at(ranks, i, loan)) + tilts[loan] * f32(tilted[i])
                log_ratios[i] += costs.leads[loan] * tilts[loan] * (e - HALF * tilts[loan])
                share = quantile(cubics, tables, corners, loan, centre + costs.own_loading[k] * e)
                by_default += costs.exposures[loan, t] * share
                if parts.size:
                    parts[i, costs.component[loan]] += costs.exposures[loan, t] * share
        causes[i, 0] += by_default
        for k in range(span[0], span[1] if parts.size else 0):
            for loan in range(costs.firsts[k], costs.firsts[k + 1]):
                if not costs.is_candidate[loan]:
                    parts[i, costs.component[loan]] += costs.fixed[loan, outcomes[k]]
