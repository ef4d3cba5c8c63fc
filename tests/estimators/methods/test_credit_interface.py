"""Credit models that the package does not have, written against the interface alone.

Each runs through the unchanged estimators, and is compared with a law found without simulation.
"""

from abc import abstractmethod

import numpy as np
import pytest
from scipy import special, stats

import tailsweep as ts
from oracle import assert_close
from tailsweep.estimators.models import Additive, Components, FactorDefaults, Support
from tailsweep.estimators.models.credit import (
    ConditionalLoss,
    Cumulant,
    FactorLaw,
    NormalFactors,
    TwistedLosses,
    adding_parts,
)
from tailsweep.estimators.numerics.gamma import log_gamma_quantile, logit_of_gamma
from tailsweep.estimators.numerics.logits import normal_of


class ExactModel(FactorDefaults, Additive):
    """A model that gives the cumulant function of L itself, and draws from its exact twist."""

    work = 1000

    @abstractmethod
    def cgf(self, points, twists):
        """log E[exp(twist L) | y], and its first two derivatives by the twist, for each point."""

    @abstractmethod
    def draw(self, points, twists, rng):
        """The loss by sample and component."""

    def conditional_loss(self, stratum):
        return ExactLoss(self, stratum)

    def parts(self, inputs, noise_keys):
        points = self.factor_law.from_inputs(inputs)
        return self.draw(points, np.zeros(len(points)), np.random.default_rng(noise_keys[:4]))

    def losses(self, inputs, noise_keys):
        return self.parts(inputs, noise_keys).sum(axis=1)


class ExactLoss(ConditionalLoss):
    """T = (L - low) / span."""

    def __init__(self, model, stratum):
        super().__init__(model.factor_law, stratum)
        self.model, self.low = model, model.support.low
        self.span = stratum.threshold + 0.5 - self.low

    def cumulant(self, point):
        return ExactCumulant(self, point)

    def sample(self, points, keys, twisted, guesses):
        low, high = np.zeros(len(points)), np.full(len(points), 8.0)
        for _ in range(12):
            twists = (low + high) / 2
            short = self.model.cgf(points, twists)[1] < self.low + self.span
            low, high = np.where(short, twists, low), np.where(short, high, twists)
        parts = self.model.draw(points, low * twisted, np.random.default_rng(keys[:4]))
        losses = parts.sum(axis=1)
        yield TwistedLosses(
            rows=slice(None),
            losses=losses[:, None],
            masses=np.ones((1, 1)),
            add_parts=adding_parts(lambda rows: parts[rows]),
            log_ratios=low * losses - self.model.cgf(points, low)[0],
            saddlepoints=np.column_stack([0 * low, low * self.span]),
        )


class ExactCumulant(Cumulant):
    def __init__(self, loss, point):
        self.loss, self.point = loss, point

    def derivatives(self, twist):
        _, mean, variance = self._cgf(self.point[None], twist)
        return (mean[0] - self.loss.low) / self.loss.span, variance[0] / self.loss.span**2

    def value(self, twist):
        steps = 1e-6 * np.eye(len(self.point))
        here, *beside = self._cgf(np.vstack([self.point, self.point + steps]), twist)[0]
        return here - twist * self.loss.low / self.loss.span, (np.array(beside) - here) / 1e-6

    def _cgf(self, points, twist):
        return self.loss.model.cgf(points, np.full(len(points), twist / self.loss.span))


class GammaSectors(FactorLaw):
    """Independent gamma variables G of mean 1, as y = sqrt(shape) log G."""

    def __init__(self, shapes):
        self.shapes, self.dimension = np.array(shapes), len(shapes)

    def logs(self, points):
        return points / np.sqrt(self.shapes)

    def from_inputs(self, inputs):
        logs = np.column_stack(list(map(log_gamma_quantile, self.shapes, inputs.T)))
        return (logs - np.log(self.shapes)) * np.sqrt(self.shapes)

    def normal_scores(self, points):
        logs = self.logs(points) + np.log(self.shapes)
        return normal_of(np.column_stack(list(map(logit_of_gamma, self.shapes, logs.T))))

    def rate(self, points):
        return (np.expm1(self.logs(points)) - self.logs(points)) @ self.shapes

    def gradient(self, point):
        return np.expm1(self.logs(point)) * np.sqrt(self.shapes)

    def fitted_shift(self, points, weights):
        return np.log(weights @ np.exp(self.logs(points))) * np.sqrt(self.shapes)


class PoissonSectors(ExactModel):
    """CreditRisk+: in each sector a Poisson number of defaults, whose mean is scaled by a gamma."""

    factor_law = GammaSectors([2.0, 0.8])
    means, exposures = np.array([6.0, 1.0]), np.array([1, 3])
    support = Support(0.0, np.inf, 1.0, ceiling=5000.0)
    components = Components(np.zeros(2), np.full(2, np.inf))

    def intensities(self, points, twists):
        return self.means * np.exp(self.factor_law.logs(points) + np.outer(twists, self.exposures))

    def cgf(self, points, twists):
        twisted = self.intensities(points, twists)
        value = (twisted - self.intensities(points, 0 * twists)).sum(axis=1)
        return value, twisted @ self.exposures, twisted @ self.exposures**2

    def draw(self, points, twists, rng):
        return rng.poisson(self.intensities(points, twists)) * self.exposures.astype(float)

    def exact(self):
        """Each sector's number of defaults is negative binomial."""
        shapes, counts = self.factor_law.shapes, np.arange(400)
        first, second = stats.nbinom.pmf(counts[:, None], shapes, shapes / (shapes + self.means)).T
        losses = np.add.outer(counts, 3 * counts).ravel()
        return np.arange(losses.max() + 1), np.bincount(losses, np.outer(first, second).ravel())


class AlikeObligors(ExactModel):
    """Each ends in one of a few states, whose probabilities depend on one normal factor."""

    factor_law, count = NormalFactors(1), 60
    amounts: np.ndarray

    @abstractmethod
    def chances(self, z):
        """By value of the factor and state."""

    @property
    def support(self):
        return Support(self.count * self.amounts.min(), self.count * self.amounts.max(), 1.0)

    @property
    def components(self):
        return Components(0 * self.amounts, self.count * np.abs(self.amounts))

    def twisted(self, points, twists):
        logs = np.log(self.chances(points[:, 0]) + 1e-300) + np.outer(twists, self.amounts)
        return special.logsumexp(logs, axis=1), special.softmax(logs, axis=1)

    def cgf(self, points, twists):
        value, chances = self.twisted(points, twists)
        mean = chances @ self.amounts
        variance = np.vecdot(chances, (self.amounts - mean[:, None]) ** 2)
        return self.count * value, self.count * mean, self.count * variance

    def draw(self, points, twists, rng):
        return rng.multinomial(self.count, self.twisted(points, twists)[1]) * self.amounts

    def exact(self):
        """By recursion over the obligors, and quadrature over the factor."""
        z, spacing = np.linspace(-10, 10, 801, retstep=True)
        chances, places = self.chances(z), (self.amounts - self.amounts.min()).astype(int)
        masses = np.zeros((len(z), self.count * places.max() + 1))
        masses[:, 0] = 1
        for _ in range(self.count):
            masses = sum(chances[:, [k]] * np.roll(masses, s, axis=1) for k, s in enumerate(places))
        return self.support.low + np.arange(masses.shape[1]), spacing * stats.norm.pdf(z) @ masses


def beyond(probability, z, loading=0.45):
    return special.ndtr((loading * z + special.ndtri(probability)) / np.sqrt(1 - loading**2))


class RatingStates(AlikeObligors):
    """An upgrade is a gain."""

    amounts = np.array([-1.0, 0.0, 6.0])

    def chances(self, z):
        up, default = beyond(0.1, -z), beyond(0.01, z)
        return np.column_stack([up, np.maximum(1 - up - default, 0), default])


class DownturnLgd(AlikeObligors):
    """The loss given default is 1 + Binomial(4, Phi(0.6 z - 0.5)), which rises with the factor."""

    amounts = np.arange(6.0)

    def chances(self, z):
        severity = special.ndtr(0.6 * z - 0.5)[:, None]
        k, default = np.arange(5), beyond(0.01, z)
        given = special.binom(4, k) * severity**k * (1 - severity) ** (4 - k)
        return np.column_stack([1 - default, default[:, None] * given])


@pytest.mark.parametrize("estimator", ["glasserman-li", "line"])
@pytest.mark.parametrize(
    "model", [PoissonSectors(), RatingStates(), DownturnLgd()], ids=lambda m: type(m).__name__
)
def test_far_tails_match_the_exact_law(model, estimator):
    losses, masses = model.exact()
    tails = np.append(np.cumsum(masses[::-1])[-2::-1], 0)
    var, far = (float(losses[np.argmax(tails <= p)]) for p in (1e-4, 1e-10))
    shortfall = var + masses @ np.maximum(losses - var, 0) / 1e-4
    asked = {"thresholds": [far], "contributions": [0.9999], "n": 4096, "replications": 16}
    found = ts.simulate(model, estimator=estimator, **asked)
    assert_close(found.tail_probability(far), masses[losses > far].sum(), 0.05)
    assert_close(found.value_at_risk(0.9999), var, 0.02)
    assert_close(found.expected_shortfall(0.9999), shortfall, 0.01)
    parts = [part.value for part in found.shortfall_contribution(0.9999)]
    assert sum(parts) == pytest.approx(found.expected_shortfall(0.9999).value)


@pytest.mark.parametrize("estimator", ["twist", "auto"])
def test_the_other_estimators_take_such_a_model_too(estimator):
    losses, masses = (model := RatingStates()).exact()
    found = ts.simulate(model, thresholds=[30], estimator=estimator, n=1024, replications=16)
    assert_close(found.tail_probability(30), masses[losses > 30].sum(), 0.05)


def test_a_model_without_a_shock_integral_is_refused_by_chan_kroese():
    with pytest.raises(ValueError, match="needs a t copula"):
        ts.simulate(PoissonSectors(), estimator="chan-kroese")
