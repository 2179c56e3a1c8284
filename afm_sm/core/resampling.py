"""Random dates and random signs for the bootstraps."""

import numpy as np

from afm_sm.core.linalg import Array


def default_block_length(nobs: int) -> int:
    """Return 1.5 T^(1/3), rounded, and at least 2."""
    return max(2, round(1.5 * nobs ** (1 / 3)))


def dates(rng: np.random.Generator, nobs: int, block_length: int = 1) -> Array:
    """Draw T row numbers in blocks of fixed length, which wrap round the end of the sample."""
    starts = rng.integers(nobs, size=-(-nobs // block_length))
    return (starts[:, None] + np.arange(block_length)).ravel()[:nobs] % nobs


def stationary_dates(rng: np.random.Generator, nobs: int, block_length: int) -> Array:
    """Draw T row numbers in blocks of geometric length (Politis and Romano 1994)."""
    steps = np.arange(nobs)
    began = np.maximum.accumulate(np.where(rng.random(nobs) < 1 / block_length, steps, 0))
    return (rng.integers(nobs, size=nobs)[began] + steps - began) % nobs


def signs(rng: np.random.Generator, nobs: int, width: int = 1, block_length: int = 1) -> Array:
    """Draw T x width random signs. Each column is constant within each block of dates."""
    drawn = 2.0 * rng.integers(2, size=(-(-nobs // block_length), width), dtype=np.int8) - 1.0
    return drawn if block_length == 1 else np.repeat(drawn, block_length, axis=0)[:nobs]


def fast_signs(rng: np.random.Generator, nobs: int, width: int, block_length: int) -> Array:
    """Return the draws of `signs` as int8, much faster. `rng` must be a newly seeded generator.

    The two agree because NumPy takes each sign from the top bit of one byte of the random stream.
    """
    rows = -(-nobs // block_length)
    raw = rng.bit_generator.random_raw(-(-rows * width // 8)).astype("<u8", copy=False)
    drawn = (~raw.view(np.int8) >> 7 | 1)[: rows * width].reshape(rows, width)
    return drawn if block_length == 1 else np.repeat(drawn, block_length, axis=0)[:nobs]
