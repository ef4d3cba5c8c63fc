"""Gamma, beta, binomial and Poisson variates for compiled loops, each from a key of its own."""

import math

import numpy as np
from numpy import float32 as f32

from ..compiled import inlined
from ..points.bits import uniform, word
from .single import normal_score

_FEW_SUCCESSES = 24.0  # below this mean, inversion is quicker than dividing the trials
_LARGEST_INVERTED = 200.0  # Poisson mean: inversion is slower, but can be stratified and paired


@inlined
def log_gamma(shape: float, key: np.uint64) -> float:
    """The logarithm of a gamma variate, by the method of Marsaglia and Tsang (2000)."""
    d = shape + (2 / 3 if shape < 1 else -1 / 3)
    spread, counter = 1 / math.sqrt(9 * d), 1
    while True:
        bits, u = word(key, counter), uniform(word(key, counter + 1))
        counter += 2
        z = np.float64(normal_score(f32(uniform(bits) / 2))) * (1 if bits & np.uint64(1) else -1)
        if spread * z > -1:
            cube = 3 * math.log1p(spread * z)
            if u < 1 - 0.0331 * z**4 or math.log(u) < z * z / 2 + d * (cube - math.expm1(cube)):
                boost = math.log(uniform(word(key, 0))) / shape if shape < 1 else 0.0
                return math.log(d) + cube + boost


@inlined
def beta_logit(a: float, b: float, key: np.uint64) -> float:
    return log_gamma(a, word(key, 0)) - log_gamma(b, word(key, 1))


@inlined
def binomial(trials: int, chance: float, key: np.uint64) -> int:
    """Divides the trials at an order statistic near `chance` until few are open (Devroye, 1986)."""
    settled, sign, counter = 0, 1, 0
    while True:
        if chance > 0.5:
            settled, sign, chance = settled + sign * trials, -sign, 1 - chance
        if trials * chance < _FEW_SUCCESSES:
            break
        rank, counter = int(trials * chance) + 1, counter + 1
        logit = beta_logit(float(rank), float(trials + 1 - rank), word(key, counter))
        point = 1 / (1 + math.exp(-logit))
        if point < chance:
            settled, trials = settled + sign * rank, trials - rank
            chance = (chance - point) / (1 - point)
        else:
            trials, chance = rank - 1, chance / point
    u, successes = uniform(word(key, 0)), 0
    mass = math.exp(trials * math.log1p(-chance))
    while u > mass > 0 and successes < trials:
        u -= mass
        mass *= (trials - successes) / (successes + 1) * chance / (1 - chance)
        successes += 1
    return settled + sign * successes


@inlined
def poisson(mean: float, survival: float, key: np.uint64) -> int:
    """The quantile with this survival probability. A large mean is first cut down by arrival times
    (Ahrens and Dieter, 1974), which take the key."""
    count, counter = 0, 0
    while mean > _LARGEST_INVERTED:
        arrivals, counter = int(0.875 * mean), counter + 2
        time = math.exp(log_gamma(float(arrivals), word(key, counter)))
        if time > mean:
            return count + binomial(arrivals - 1, mean / time, word(key, counter + 1))
        count, mean = count + arrivals, mean - time
    beyond = -math.expm1(-mean)
    mass, further = 1 - beyond if mean < 1 else math.exp(-mean), 0
    while survival < beyond and mass > 0:
        further += 1
        mass *= mean / further
        beyond -= mass
    return count + further
