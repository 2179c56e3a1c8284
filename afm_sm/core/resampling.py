"""Random dates and random signs for the bootstraps."""

import math

import numpy as np

from afm_sm.core.linalg import Array

_BLOCK_RATE = 1.5
"""A rule of thumb. Theory gives only the power: the best block length for a variance grows as
T^(1/3) (Hall, Horowitz and Jing 1995)."""


def default_block_length(nobs: int) -> int:
    """Return 1.5 T^(1/3), rounded, and at least 2."""
    return max(2, round(_BLOCK_RATE * nobs ** (1 / 3)))


def dates(rng: np.random.Generator, nobs: int, block_length: int = 1) -> Array:
    """Draw T row numbers in blocks of fixed length, which wrap round the end of the sample."""
    k_blocks = math.ceil(nobs / block_length)
    starts = rng.integers(nobs, size=k_blocks)
    rows = starts[:, None] + np.arange(block_length)
    return rows.ravel()[:nobs] % nobs


def stationary_dates(rng: np.random.Generator, nobs: int, block_length: int) -> Array:
    """Draw T row numbers in blocks of geometric length (Politis and Romano 1994)."""
    steps = np.arange(nobs)
    begins_block = rng.random(nobs) < 1 / block_length
    began = np.maximum.accumulate(np.where(begins_block, steps, 0))
    starts = rng.integers(nobs, size=nobs)
    return (starts[began] + steps - began) % nobs


def signs(rng: np.random.Generator, nobs: int, width: int = 1, block_length: int = 1) -> Array:
    """Draw T x width random signs. Each column is constant within each block of dates."""
    k_blocks = math.ceil(nobs / block_length)
    bits = rng.integers(2, size=(k_blocks, width), dtype=np.int8)
    return _repeat_in_blocks(2.0 * bits - 1.0, nobs, block_length)


def fast_signs(rng: np.random.Generator, nobs: int, width: int, block_length: int) -> Array:
    """Return the draws of `signs` as int8, much faster. `rng` must be a newly seeded generator.

    The two agree because NumPy takes each sign from the top bit of one byte of the random stream.
    """
    k_blocks = math.ceil(nobs / block_length)
    count = k_blocks * width
    words = rng.bit_generator.random_raw(math.ceil(count / 8))  # A word has eight bytes.
    stream = words.astype("<u8", copy=False).view(np.int8)
    drawn = ~stream >> 7  # 0 if the top bit is set, and -1 if not.
    drawn |= 1  # 0 becomes 1, and -1 stays.
    return _repeat_in_blocks(drawn[:count].reshape(k_blocks, width), nobs, block_length)


def _repeat_in_blocks(drawn: Array, nobs: int, block_length: int) -> Array:
    """Return a row for each of the T dates, given a row for each block."""
    if block_length == 1:
        return drawn
    return np.repeat(drawn, block_length, axis=0)[:nobs]
