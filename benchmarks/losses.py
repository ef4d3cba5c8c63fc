"""The loss functions of the problems in exact.py."""

import numpy as np


def largest(risks):
    return risks.max(axis=1)


def two_regions(z):
    half = z.shape[1] // 2
    return np.maximum(z[:, :half].sum(axis=1), -z[:, half:].sum(axis=1)) / np.sqrt(half)


def curved(z, bend):
    return z[:, 1:].sum(axis=1) / np.sqrt(z.shape[1] - 1) + bend * z[:, 0] ** 2
