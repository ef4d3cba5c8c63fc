"""Owen's (1995) nested uniform scramble in base 2.

Each digit is flipped, or not, by a coin of its own for every value of the digits before it. The
coins are bits of a hash of those digits, so no tree is stored and any point can be done alone.

The 52 digits are a head of 20 and a rest of 32. In the first 2^20 points of a net the rest is 0,
and all the work is in 32-bit lanes. NumPy's functions keep that width, while operators widen it.
"""

import numpy as np
from numpy import add, left_shift, multiply, right_shift, uint32, uint64
from numpy import bitwise_and as both
from numpy import bitwise_xor as xor
from numpy.typing import NDArray

from ..arrays import Matrix, Vector, Words
from ..compiled import kernel
from .bits import uniform, word, words

Halves = NDArray[uint32]

HEAD, _GROUP = 20, 5  # the head goes in groups of digits, whose tree of 31 coins is one hash
_BLOCK_VALUES = 512
_ONES = uint64(2**64 - 1)
_TO_ONE = 1 - 2.0**-53  # added to a cell's midpoint, it leaves the digits as the mantissa


def centred(points: Matrix) -> Matrix:
    """Each value at the midpoint of its cell, one of 2^52, as `bits.uniform` has them."""
    return (np.minimum(np.floor(points * 2**52), 2**52 - 1) + 0.5) / 2**52


def scramble_nested(points: Matrix, key: uint64, digits: int) -> None:
    """In place, on `centred` and contiguous points whose digits are 0 after the first `digits`.

    A larger `digits` gives the same points, more slowly.
    """
    values, keys = points.reshape(-1), _block_keys(key, points.shape[1])
    if digits > HEAD:
        _flip_by_rest(values, keys[3], min(digits, 52))
    _flip_by_head(values, keys[:3].astype(uint32))


def walk_nested(out: Matrix, start: int, directions: Words, key: uint64) -> None:
    """`sobol.walk` and `scramble_nested` in one pass over memory, for the first 2^HEAD points."""
    gray = start ^ (start >> 1)
    heads = (directions >> uint64(64 - HEAD)).astype(uint32)
    state = xor.reduce(heads[gray >> np.arange(len(heads)) & 1 == 1])
    _walk(out.reshape(-1), start, heads, state, _block_keys(key, len(state))[:3].astype(uint32))


def _block_keys(key: uint64, dim: int) -> Words:
    """Four keys for each value of a block of whole rows, so that loops are long for any `dim`."""
    keys = words(key, 0, 4 * dim).reshape(dim, 4).T
    return np.ascontiguousarray(np.tile(keys, max(_BLOCK_VALUES // dim, 1)))


@kernel
def _walk(values: Vector, index: int, directions: Halves, state: Halves, keys: Halves) -> None:
    heads, rests = np.empty_like(keys[0]), np.empty_like(keys[0])
    rows = heads.reshape(-1, len(state))
    for start in range(0, len(values), len(heads)):
        block = values[start : start + len(heads)]
        for i in range(len(block) // len(state)):
            column = 0
            while (index >> column) & 1:
                column += 1
            for j in range(len(state)):
                rows[i, j] = state[j]
                state[j] ^= directions[column, j]
            index += 1
        _toss(heads[: len(block)], rests, keys)
        for j in range(len(block)):
            block[j] = uniform((uint64(heads[j]) << uint64(32) | uint64(rests[j])) << uint64(12))


@kernel
def _flip_by_head(values: Vector, keys: Halves) -> None:
    heads, rests = np.empty_like(keys[0]), np.empty_like(keys[0])
    for start in range(0, len(values), len(heads)):
        block = values[start : start + len(heads)]
        for j in range(len(block)):
            heads[j] = np.float64(block[j] + _TO_ONE).view(uint64) >> uint64(32)
        _toss(heads[: len(block)], rests, keys)
        for j in range(len(block)):
            rest = xor(uint32(np.float64(block[j] + _TO_ONE).view(uint64)), rests[j])
            block[j] = uniform((uint64(heads[j]) << uint64(32) | uint64(rest)) << uint64(12))


@kernel
def _toss(heads: Halves, rests: Halves, keys: Halves) -> None:
    """Scramble the heads, and put in `rests` the coins that depend on a head alone.

    A digital shift on top makes each point exactly uniform, whatever the hash does.
    """
    shifts, head_keys, rest_keys = keys[0], keys[1], keys[2]
    for j in range(len(heads)):
        head, tree = left_shift(heads[j], uint32(32 - HEAD)), head_keys[j]
        flipped = xor(head, shifts[j])
        for first in range(0, HEAD, _GROUP):
            if first:
                before = both(head, uint32(~(0xFFFFFFFF >> first)))
                tree = _hash(xor(add(head_keys[j], uint32(first * 0x9E3779B9)), before))
            coins = uint32(0)
            for k in range(_GROUP):
                coins = xor(coins, both(tree, uint32(1 << (31 - k))))
                if both(head, uint32(1 << (31 - first - k))):  # skip the subtree of the 0
                    tree = left_shift(tree, uint32((16 >> k) - 1))
            flipped = xor(flipped, right_shift(coins, uint32(first)))
        heads[j] = right_shift(flipped, uint32(32 - HEAD))
        rests[j] = _hash(xor(rest_keys[j], head))


@kernel
def _flip_by_rest(values: Vector, keys: Words, digits: int) -> None:
    """Toss again for each digit that has a 1 between it and the head."""
    plain, flipped = np.empty_like(keys), np.empty_like(keys)
    for start in range(0, len(values), len(keys)):
        block = values[start : start + len(keys)]
        for j in range(len(block)):
            plain[j] = flipped[j] = np.float64(block[j] + _TO_ONE).view(uint64) << uint64(12)
        for digit in range(HEAD + 1, digits + 1):
            after = _ONES >> uint64(digit)
            # Zeros add nothing to the digits before them, so one hash serves all that trail.
            own = after if digit == digits else after ^ (after >> uint64(1))
            for j in range(len(block)):
                before = plain[j] & ~after
                if before << uint64(HEAD):
                    flipped[j] ^= word(keys[j] ^ before, 0) & own
        for j in range(len(block)):
            block[j] = uniform(flipped[j])


@kernel
def _hash(x: uint32) -> uint32:
    """MurmurHash3's finalizer."""
    x = multiply(xor(x, right_shift(x, uint32(16))), uint32(0x85EBCA6B))
    x = multiply(xor(x, right_shift(x, uint32(13))), uint32(0xC2B2AE35))
    return uint32(xor(x, right_shift(x, uint32(16))))
