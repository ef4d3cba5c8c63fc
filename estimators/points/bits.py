"""Random bits that are addressed by a key and a counter, so that any of them costs one step.

The generator is SplitMix64 (Steele, Lea and Flood, 2014) with Stafford's constants.
"""

import numpy as np

from ..arrays import Words
from ..compiled import inlined, kernel

Seed = int | np.random.SeedSequence | np.random.Generator | None


def key_from(rng: Seed) -> np.uint64:
    """The key that a seed stands for. A Generator advances; None takes fresh entropy."""
    return np.random.default_rng(rng).integers(2**64, dtype=np.uint64)


@kernel
def words(key: np.uint64, start: int, n: int) -> Words:
    """Words `start` to `start + n` of a key's stream. Each can serve as a key in turn."""
    out = np.empty(n, np.uint64)
    for i in range(n):
        out[i] = word(key, start + i)
    return out


@kernel
def word_of_each(keys: Words, counter: int) -> Words:
    """One word of each key's stream."""
    out = np.empty_like(keys)
    for i, key in enumerate(keys):
        out[i] = word(key, counter)
    return out


@inlined
def word(key: np.uint64, counter: int) -> np.uint64:
    z = key + np.uint64(counter + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def uniform(bits: np.uint64) -> float:
    """The midpoint of the cell, one of 2^52, that the top bits select. 1 - u is exact too."""
    one_to_two = np.uint64((bits >> np.uint64(12)) | np.uint64(0x3FF0000000000000))
    return one_to_two.view(np.float64) - (1 - 2.0**-53)
