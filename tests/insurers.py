"""An insurer simulated claim by claim in plain NumPy, for tests and benchmarks to compare with."""

import numpy as np


def claims_of(rng, counts, severity):
    """The year and the size of each claim."""
    return np.repeat(np.arange(len(counts)), counts), severity.rvs(counts.sum(), random_state=rng)


def layer(x, attachment, limit=np.inf):
    return np.clip(x - attachment, 0, limit)


def panjer(rates, least=1e-22):
    """The law of a Poisson total of whole claims, from their rates by size, down to `least`."""
    weighted, law = np.arange(len(rates)) * rates, np.zeros(2**16)
    law[0] = np.exp(-rates[1:].sum())
    for total in range(1, len(law)):
        reach = min(total, len(rates) - 1)
        law[total] = weighted[1 : reach + 1] @ law[total - reach : total][::-1] / total
        if total > weighted.sum() and law[total - reach : total + 1].max() < least:
            return law[: total + 1]
    raise ValueError("The law reaches too far.")


def positive_stable(rng, alpha, size):
    """With the Laplace transform exp(-t^alpha), by Kanter's representation."""
    u, e = rng.uniform(0, np.pi, size), rng.standard_exponential(size)
    return (
        np.sin(alpha * u)
        / np.sin(u) ** (1 / alpha)
        * (np.sin((1 - alpha) * u) / e) ** (1 / alpha - 1)
    )


def nested_gumbel_scores(rng, years, theta, children):
    """Increasing functions of the uniforms. `children` has a theta and a size for each group."""
    root, columns = positive_stable(rng, 1 / theta, years), []
    for own, size in children:
        frailty = root ** (own / theta) * positive_stable(rng, theta / own, years)
        columns += [frailty / rng.standard_exponential(years) for _ in range(size)]
    return columns


def joined(gross, scores):
    """The order of a line's years in which their gross totals have the ranks of the scores."""
    order = np.empty(len(gross), int)
    order[np.argsort(scores)] = np.argsort(gross)
    return order


def shortfall(losses, level):
    """Its value and standard error."""
    var = np.quantile(losses, level)
    excess = np.maximum(losses - var, 0) / (1 - level)
    return var + excess.mean(), excess.std() / np.sqrt(len(losses))
