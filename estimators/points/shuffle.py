"""Random permutations that are addressed by a key, so that none has to be stored.

A few rounds of adding, multiplying and folding permute the next power of two, and are repeated
until the result is in range (cycle walking, as in Black and Rogaway, 2002).
"""

import numpy as np

from ..compiled import inlined
from .bits import word

_ROUNDS = 4


@inlined
def shuffled(index: int, size: int, key: np.uint64) -> int:
    """Where the key's permutation of 0 to size - 1 takes an index. Any place is as likely."""
    bits = 1
    while (size - 1) >> bits:
        bits += 1
    mask, half = np.uint64((1 << bits) - 1), np.uint64((bits + 1) // 2)
    place = np.uint64(index)
    while True:
        for step in range(_ROUNDS):
            random = word(key, step)
            place = ((place + (random >> np.uint64(32))) * (random | np.uint64(1))) & mask
            place ^= place >> half
        if place < np.uint64(size):
            return int(np.int64((place + (word(key, _ROUNDS) >> np.uint64(1))) % np.uint64(size)))
