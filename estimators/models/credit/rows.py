"""A book's rows: what they must agree on, and how pools are written out as single obligors."""

from typing import NamedTuple

import numpy as np

from ...arrays import Indices, Mask, Matrix, Vector

LEAST_SD = 1e-6  # a loss given default that varies less is fixed
_SAME_NUMBER, _SAME_LOADING = 1e-9, 1e-12  # rounding within an obligor: relative, and absolute
# Methods can do more with single obligors, so pools are written out while that is cheap.
_SMALL_POOL, _SMALL_POOLS_IN_ALL = 20, 2000
_COPY_STEP = 0x9E3779B97F4A7  # between the identities of a pool's obligors


class WrittenOut(NamedTuple):
    """By loan, in the order of the obligors, of which the pools come last."""

    rows: Indices
    owner: Indices
    identities: Indices
    """Of its obligor, and its own."""
    firsts: Indices
    """Each obligor's first loan."""
    singles: int


def written_out(
    rows: Indices, count: Vector, obligor: Indices, identity: Matrix, keep_pools: bool = True
) -> WrittenOut:
    """These rows of a book. Raises ValueError if two have the same identity."""
    counts = count[rows].astype(np.int64)
    pooled = counts > _SMALL_POOL
    pooled &= keep_pools and counts[pooled].sum() > _SMALL_POOLS_IN_ALL
    copies = np.where(pooled, 1, counts)
    rows, pooled = np.repeat(rows, copies), np.repeat(pooled, copies)
    copy = np.arange(len(rows)) - np.repeat(np.cumsum(copies) - copies, copies)
    keys = (pooled * len(count) + obligor[rows]) * copies.max(initial=1) + copy
    order = np.argsort(keys, kind="stable")
    rows, pooled, copy = rows[order], pooled[order], copy[order]
    _, firsts, owner = np.unique(keys[order], return_index=True, return_inverse=True)
    identities = (identity[rows].astype(np.int64) + copy[:, None] * _COPY_STEP) % 2**53
    for name, own in ("obligors", identities[firsts, 0]), ("loans", identities[:, 1]):
        if len(np.unique(own)) < len(own):
            raise ValueError(f"Two {name} have the same identity.")
    return WrittenOut(rows, owner, identities, firsts, int((~pooled[firsts]).sum()))


def too_spread(lgd: Vector, lgd_sd: Vector) -> Mask:
    """Where no law between 0 and 1 with a density has that mean and standard deviation."""
    return (lgd_sd > LEAST_SD) & (lgd_sd**2 >= lgd * (1 - lgd) * (1 - 1e-9))


def differs_within(obligor: Indices, values: Vector | Matrix) -> Mask:
    """The loans whose values are not those of their obligor's first loan, but for rounding.

    A matrix holds loadings, whose rounding is that of numbers near 1. In a vector, such as pd, the
    rounding is relative, so that 1e-20 differs from 2e-20.
    """
    _, firsts = np.unique(obligor, return_index=True)
    if len(firsts) == len(obligor):
        return np.zeros(len(obligor), bool)
    first = values[firsts[obligor]]
    if values.ndim == 1:
        return np.abs(values - first) > _SAME_NUMBER * np.abs(first)
    return np.asarray((np.abs(values - first) > _SAME_LOADING).any(axis=1))


def row_squares(loadings: Matrix) -> Vector:
    squares: Vector = np.einsum("ij,ij->i", loadings, loadings)
    return squares
