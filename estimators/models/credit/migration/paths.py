"""The loops that draw obligors' paths from the model as it is, and add up what they lose."""

from typing import Any, NamedTuple

import numpy as np
from numpy import float32 as f32

from ....arrays import Array, Indices, Mask, Matrix, Singles, Vector
from ....compiled import kernel, vector_kernel
from ..kernel import Cells
from ..noise import Noise, fill_scores, fill_some_uniforms, fill_uniforms
from ..severities import fill_shares


class ChainArrays(NamedTuple):
    trees: Array
    """By kind and rating, the cuts as a search tree: node n has the children 2 n and 2 n + 1."""
    defaults: Matrix
    """By kind and rating, the last cut."""
    first_cuts: Matrix
    """By cut and obligor, those of its first rating."""
    kind: Indices
    start: Cells
    idiosyncratic: Singles


class CostArrays(NamedTuple):
    """What the outcomes cost, in the book's units."""

    summed: Matrix
    """By obligor and outcome, the `fixed` of its loans that are no candidates."""
    firsts: Indices
    """Each obligor's first loan, and then the number of loans."""
    rank_loadings: Singles
    # These go by loan.
    fixed: Matrix
    """By outcome, all but the random loss given default."""
    exposures: Matrix
    """By period, what that applies to."""
    component: Indices
    is_candidate: Mask
    is_random: Mask


@vector_kernel
def fill_paths(
    arrays: tuple[Any, ...],
    own: tuple[Any, ...],
    systematic: Singles,
    shocks: Matrix,
    first: int,
    paths: Cells,
) -> None:
    """The outcomes so far, by sample, period and obligor from the `first` on, into zeros."""
    chain, noise = ChainArrays(*arrays), Noise(*own)
    (_, ratings, width), trees, one = chain.trees.shape, chain.trees.ravel(), np.uint64(1)
    kinds, starts, deviations = chain.kind[first:], chain.start[first:], chain.idiosyncratic[first:]
    count, depth = len(kinds), int(np.log2(width) + 0.5)
    uniforms, scores, latent = np.empty(count, f32), np.empty(count, f32), np.empty(count)
    for i in range(len(paths)):
        for t in range(paths.shape[1]):
            fill_uniforms(noise, i, t, first, uniforms)
            fill_scores(uniforms, scores)
            common, scale = systematic[i, t, first:], 1 / shocks[i, t]
            before, after = paths[i, t - 1, first:] if t else starts, paths[i, t, first:]
            for k in range(count):
                latent[k] = (common[k] + deviations[k] * scores[k]) * scale
            if t == 0 or ratings == 1:  # the cuts are known beforehand, so this vectorises
                for j in range(ratings):
                    cuts = chain.first_cuts[j, first:]
                    for k in range(count):
                        after[k] += np.uint8(latent[k] > cuts[k])
            else:
                for k in range(count):
                    rating = min(np.int64(before[k]), ratings - 1)
                    root, node = np.uint64((kinds[k] * ratings + rating) * width), one
                    for _ in range(depth):
                        node += node + np.uint64(latent[k] > trees[root + node])
                    after[k] = node - np.uint64(width)
            for k in range(count):
                moved = after[k] if after[k] < ratings else np.uint8(ratings + t)
                after[k] = before[k] if before[k] >= ratings else moved


@kernel
def add_losses(
    arrays: tuple[Any, ...],
    own: tuple[Any, ...],
    laws: tuple[Any, ...],
    block: tuple[Cells, Singles, Mask, Singles],
    span: tuple[int, int],
    causes: Matrix,
    log_ratios: Vector,
    parts: Matrix,
) -> None:
    """Of a `span` of obligors: by sample the units lost to default and to migration, the log ratio
    of the ranks' tilts, and if `parts` has columns, the units by component.

    The `block` has the paths, the systematic parts, which samples are tilted, and how strongly.
    """
    costs, ranks, (paths, systematic, tilted, strengths) = CostArrays(*arrays), Noise(*own), block
    summed, firsts, exposures, is_random = (
        costs.summed,
        costs.firsts,
        costs.exposures,
        costs.is_random,
    )
    ratings, most = summed.shape[1] - exposures.shape[1], firsts[span[1]] - firsts[span[0]] + 1
    failed, draws = np.empty(span[1] - span[0] + 1, np.uint32), is_random.any()
    loans, periods = np.empty(most, np.int64), np.empty(most, np.int64)
    space, shares = np.empty((3, most), f32), np.empty(most)
    for i in range(len(paths)):
        outcomes, total, by_default = paths[i, exposures.shape[1] - 1], 0.0, 0.0
        count = drawn = np.uint64(0)
        for k in range(np.uint64(span[0]), np.uint64(span[1])):
            total += summed[k, outcomes[k]]
            failed[count] = k
            count += np.uint64(outcomes[k] >= ratings)
        for n in range(count):
            by_default += summed[failed[n], outcomes[failed[n]]]
        causes[i, 1] += total - by_default
        for n in range(count if draws else np.uint64(0)):
            obligor = failed[n]
            t = outcomes[obligor] - ratings
            centre = systematic[i, t, obligor] * costs.rank_loadings[obligor]
            for loan in range(firsts[obligor], firsts[obligor + 1]):
                loans[drawn], periods[drawn], space[1, drawn] = loan, t, centre
                drawn += np.uint64(is_random[loan])
        if drawn:
            fill_some_uniforms(ranks, i, loans[:drawn], space[0])
            log_ratios[i] += fill_shares(
                laws, loans[:drawn], space, strengths[i], tilted[i], shares
            )
        for n in range(drawn):
            lost = exposures[loans[n], periods[n]] * shares[n]
            by_default += lost
            if parts.size:
                parts[i, costs.component[loans[n]]] += lost
        causes[i, 0] += by_default
        for owner in range(span[0], span[1] if parts.size else 0):
            for loan in range(firsts[owner], firsts[owner + 1]):
                if not costs.is_candidate[loan]:
                    parts[i, costs.component[loan]] += costs.fixed[loan, outcomes[owner]]
