"""The search that produced `lattice_vector.py`. Run as a module, it prints that file.

The vector is built component by component (Cools, Kuo and Nuyens, 2006). A candidate adds something
to the mean squared error of a shifted rule in the unanchored Sobolev space with product weights
1/j. That is compared with the least that any candidate adds, for every n = 2^m in a range, and the
candidate whose worst ratio is the smallest is taken.

Up to sign, the odd numbers modulo 2^m are the powers of 5. In that order the errors of all
candidates are one circular correlation, which the FFT gives at once.
"""

import textwrap

import numpy as np

from ..arrays import Indices, Vector

DIM, FEWEST_BITS, MOST_BITS = 1024, 6, 20


def search(dim: int, fewest_bits: int = FEWEST_BITS, most_bits: int = MOST_BITS) -> list[int]:
    """A generating vector for 2^fewest_bits to 2^most_bits points."""
    candidates = _powers_of_five(most_bits)
    # Level m holds the points that are new at n = 2^m: 5^k / 2^m, and their mirror images.
    levels = range(2, most_bits + 1)
    kernels = [_bernoulli(_powers_of_five(m) / 2**m) for m in levels]
    spectra = [np.fft.rfft(kernel) for kernel in kernels]
    products = [np.ones_like(kernel) for kernel in kernels]
    ends = _bernoulli(np.array([0, 0.5]))  # the first two points, which no candidate moves
    end_products = np.ones(2)
    chosen: list[int] = []
    for j in range(1, dim + 1):
        sums, worst = np.array([end_products @ ends]), np.zeros(1)
        for m, spectrum, product in zip(levels, spectra, products, strict=True):
            new = np.fft.irfft(spectrum * np.fft.rfft(product).conj(), len(product))
            sums, worst = np.resize(sums, len(new)) + 2 * new, np.resize(worst, len(new))
            if m >= fewest_bits:
                worst = np.maximum(worst, sums / sums.min())
        worst[chosen] = np.inf
        # Symmetric candidates tie, and rounding must not decide between them.
        chosen.append(int(np.argmax(worst <= 1.001 * worst.min())) if chosen else 0)
        end_products *= 1 + ends / j
        for kernel, product in zip(kernels, products, strict=True):
            product *= 1 + np.roll(kernel, -chosen[-1]) / j
    return [int(min(z, 2**most_bits - z)) for z in candidates[chosen]]


def _powers_of_five(bits: int) -> Indices:
    # A product that overflows keeps its low bits.
    powers: Indices = np.cumprod(np.r_[1, np.full(2 ** (bits - 2) - 1, 5)]) % 2**bits
    return powers


def _bernoulli(x: Vector) -> Vector:
    return x * (x - 1) + 1 / 6


if __name__ == "__main__":
    numbers = textwrap.indent(textwrap.fill(", ".join(map(str, search(DIM))) + ",", 96), "    ")
    print('"""The generating vector of the lattices, as `lattice_search.py` prints it."""\n')
    print(f"BITS = {MOST_BITS}\n\nVECTOR = (\n{numbers}\n)  # fmt: skip")
