"""The steps of the exploration in order, and the pooling of their points."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Vector
from ...measures import Targets
from ...models import LossModel
from ...numerics.logits import logit, normal_of
from ...points import Draws, Sobol
from ..estimands import Estimands, output_of, scales_of
from ..normals import GaussianMixture, clustered
from ..shares import powers_of_two
from .design_points import cover
from .sample import DIFFERENCE, Particles, PilotSample, importance_of, resampled, slopes_at, unit
from .subset import STRIDE, moved, pooled, subsets

PILOT_SAMPLES = 2048
"""The size of a level. Every other batch is in proportion to it."""

_LEAST_SIZE = 256  # with fewer, the search passes plain failure regions by, and gives no sign
_CHAIN_WORTH = 1 / 4  # of a state of a chain, in independent points
_CLUSTERS = 24  # at most, among the chains. The design points add the rest
# The rounds of importance sampling: their size, and whether their variance is inflated. That shows
# the outskirts of the failure regions, where a proposal has its largest weights.
_ROUNDS = (1, False), (2, True), (2, False)


@dataclass(frozen=True)
class _Stage:
    particles: Particles
    intensity: Callable[[Particles], Vector]
    """n q / phi at any points, if the stage's n points have the density q."""


@dataclass(frozen=True)
class _Regions:
    """What the search for one output's failure regions has found."""

    chains: _Stage
    mixture: GaussianMixture
    held_out: Particles


def explore(
    model: LossModel, targets: Targets, seed: int, size: int = PILOT_SAMPLES
) -> PilotSample:
    size = max(size, _LEAST_SIZE)
    draws = Draws.pilot(Sobol, seed, 0, size, "exploration")
    rng, scores = draws.generator(), normal_of(logit(draws.points(model.dimension)))
    first = Particles.at(model, scores, draws.noise_keys(), np.full(size, 1 / size))
    stages = [_Stage(first, lambda points: np.full(len(points), float(size)))]
    searches = [_search(model, targets, first, k, rng) for k in range(len(model.each_output))]
    mixture = GaussianMixture.joined([search.mixture for search in searches])
    held_out = Particles.joined([search.held_out for search in searches])
    chains = _Stage(
        Particles.joined([search.chains.particles for search in searches]),
        lambda points: np.sum([search.chains.intensity(points) for search in searches], axis=0),
    )

    # The inflation raises the weights' second moment by a factor of at most e^2, in any dimension.
    inflation = math.sqrt(1 + 2 / math.sqrt(model.dimension))
    for number, (multiple, inflated) in enumerate(_ROUNDS, 1):
        # Small components get more than their share, so that they can be fitted too.
        shares, scales = powers_of_two(mixture.shares**0.7), mixture.scales * inflation**inflated
        proposal = replace(mixture, shares=shares, scales=scales)
        draws = Draws.pilot(Sobol, seed, number, multiple * size, "exploration")
        stages.append(_by_importance_sampling(model, proposal, draws))
        particles, worth = _balanced(stages, chains)
        estimands = Estimands.of(targets, model, particles.losses, particles.masses)
        mixture = _updated(mixture, estimands, particles, worth)
    mixture = replace(mixture, shares=powers_of_two(mixture.shares))

    # Points for the gradients: 32 to 128 at the usual size, fewer the more evaluations each takes.
    count = int(np.clip(size // model.dimension * 4, size // 64, size // 16))
    at = particles.part(resampled(importance_of(estimands, particles), count))
    # Each is the gradient of the output for which its point counts most.
    relative = estimands.payoffs(at.losses) / scales_of(
        estimands.payoffs(particles.losses), particles.masses
    )
    leading = estimands.outputs[relative.argmax(axis=1)] if relative.size else np.zeros(count)
    gradients = np.empty_like(at.scores)
    for k, output in enumerate(model.each_output):
        own = at.part(leading == k)
        gradients[leading == k] = slopes_at(output, own.scores, own.keys, (DIFFERENCE, -DIFFERENCE))
    return PilotSample(
        targets, seed, size, estimands, particles, held_out, mixture, at.scores, unit(gradients)
    )


def _search(
    model: LossModel, targets: Targets, first: Particles, output: int, rng: np.random.Generator
) -> _Regions:
    """Steps 1 to 3, for one output."""
    estimands, chains, climbed = _by_chains(model, targets, first, output, rng)
    mixture = GaussianMixture.around(np.zeros((1, model.dimension)))
    failing = chains.particles.part(estimands.payoffs(chains.particles.losses).sum(axis=1) > 0)
    if len(failing):
        mixture = GaussianMixture.around(clustered(failing.scores, _CLUSTERS, _CHAIN_WORTH, rng))
        mixture = _updated(mixture, estimands, failing, np.full(len(failing), _CHAIN_WORTH))
    own, known = model.each_output[output], climbed.of_output(output)
    mixture, left = cover(own, mixture, estimands, known, len(first), rng)
    held_out = Particles.at(model, left.scores, left.keys, left.masses) if model.outputs else left
    return _Regions(chains, mixture, held_out)


def _by_chains(
    model: LossModel, targets: Targets, first: Particles, output: int, rng: np.random.Generator
) -> tuple[Estimands, _Stage, Particles]:
    """A first guess of the estimands, the chains' stage, and the levels as one sample.

    The stage takes the losses that count for an estimand from the chains that were moved, and the
    others from the levels.
    """
    levels = subsets(model, targets, first, rng, output)
    climbed = pooled(levels) if levels else first
    has_gains = targets.variance and model.each_output[output].support.low == -math.inf
    if has_gains and (lower := subsets(model, Targets(variance=True), first, rng, output, -1)[1:]):
        rest = climbed.part(output_of(climbed.losses, output) >= -lower[0].threshold)
        climbed = Particles.joined([rest, pooled(lower)])
    estimands = Estimands.of(targets, model, climbed.losses, climbed.masses).of_output(output)
    potential = estimands.potential(climbed.losses, climbed.masses)
    parts = [each.particles.part(potential(each.particles.losses) == 0) for each in levels[1:]]
    scale = 0.0
    if total := float(potential(climbed.losses) @ climbed.masses):
        parts.append(moved(model, climbed, potential, math.ceil(len(first) / STRIDE), rng))
        scale = len(parts[-1]) / total
    thresholds = [level.threshold for level in levels[1:]]
    below = np.cumsum([0, *(len(level.losses) / level.probability for level in levels[1:])])

    def intensity(points: Particles) -> Vector:
        values, losses = potential(points.losses), output_of(points.losses, output)
        return np.where(values > 0, scale * values, below[np.searchsorted(thresholds, losses)])

    particles = Particles.joined([first.part(slice(0)), *parts])
    return estimands, _Stage(particles, intensity), climbed


def _by_importance_sampling(model: LossModel, proposal: GaussianMixture, draws: Draws) -> _Stage:
    scores, count = proposal.draw(draws.points(model.dimension + 1)), len(draws)
    particles = Particles.at(model, scores, draws.noise_keys(), proposal.weights(scores) / count)
    return _Stage(particles, lambda points: count / proposal.weights(points.scores))


def _balanced(stages: list[_Stage], chains: _Stage) -> tuple[Particles, Vector]:
    """All points with the balance heuristic's masses, and the worth of each.

    The chains have their density only in the regions that they found. So they answer for at most
    half of any point, and a region that only one side has seen keeps half of its mass.
    """
    particles = Particles.joined([stage.particles for stage in (*stages, chains)])
    of_chains = np.arange(len(particles)) >= len(particles) - len(chains.particles)
    exact = sum(stage.intensity(particles) for stage in stages)
    claimed = np.maximum(chains.intensity(particles), 1e-300)
    shares = np.minimum(claimed / (claimed + exact / _CHAIN_WORTH), 0.5)
    masses = np.where(of_chains, shares / claimed, (1 - shares) / exact)
    return replace(particles, masses=masses), np.where(of_chains, _CHAIN_WORTH, 1.0)


def _updated(
    mixture: GaussianMixture, estimands: Estimands, particles: Particles, worth: Vector
) -> GaussianMixture:
    """A cross-entropy update towards g(L(z)) phi(z)."""
    potentials = estimands.potential(particles.losses, particles.masses)(particles.losses)
    weights = potentials * particles.masses
    rows = weights > 1e-7 * weights.sum()  # the others would only cost time
    if not rows.any():
        return mixture
    return mixture.fitted(particles.scores[rows], weights[rows], worth[rows], potentials[rows])
