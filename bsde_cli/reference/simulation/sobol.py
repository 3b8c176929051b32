"""Sobol points as integers, with Matoušek's (1998) random linear scramble.

The direction numbers are Joe and Kuo's, from SciPy's file. Importing `scipy.stats.qmc` for them
would take longer than most references do.
"""

import functools
from importlib.resources import files

import numpy as np

from bsde_cli.support.tensors import Array

BITS = 30
MOST_COORDINATES = 256  # Later ones are hardly more even than random numbers.


@functools.cache
def direction_numbers() -> Array:
    """As `[coordinate, bit]`, by the recurrence of Bratley and Fox (1988)."""
    with (files("scipy") / "stats" / "_sobol_direction_numbers.npz").open("rb") as file:
        table = np.load(file)
        polynomials, initial = (table[key][:MOST_COORDINATES].tolist() for key in ("poly", "vinit"))
    rows = [[1] * BITS]
    for polynomial, first in zip(polynomials[1:], initial[1:], strict=True):
        degree = polynomial.bit_length() - 1
        row = first[:degree]
        while len(row) < BITS:
            new = row[-degree]
            for back in range(1, degree + 1):
                if polynomial >> (degree - back) & 1:
                    new ^= row[-back] << back
            row.append(new)
        rows.append(row)
    return np.array(rows, np.int64) << np.arange(BITS - 1, -1, -1)


def scrambled(directions: Array, rng: np.random.Generator) -> Array:
    """Each binary digit is mixed into the later ones at random."""
    found = np.zeros_like(directions)
    for bit in range(BITS):
        column = (1 << bit) | rng.integers(1 << bit, size=(len(directions), 1))
        found ^= (directions >> bit & 1) * column
    return found


def points(directions: Array, first: int, count: int) -> Array:
    """As `[coordinate, point]`. `count` is a power of two, and `first` is a multiple of it."""
    start = np.bitwise_xor.reduce(directions * (first >> np.arange(BITS) & 1), 1, keepdims=True)
    found = np.asarray(start)
    for bit in range(count.bit_length() - 1):
        found = np.hstack([found, found ^ directions[:, bit, None]])
    return found
