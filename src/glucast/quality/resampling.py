"""Find readings that were moved to other times, so that each is a blend of two real ones.

Such a series has no straight stretches and no real reading. It gives itself away because whole
numbers r and one weight w exist with value[i] = (1 - w) r[i] + w r[i + 1] throughout. Other
fractions (converted units, a simulator's output) do not come apart like that.
"""

import numpy as np
import pandas as pd

from glucast.arrays import Array

BLOCK = 18  # readings that must share one weight
WEIGHTS = np.arange(1, 30) / 60  # 5-second steps of a 5-minute interval, up to its middle
LARGEST_STEP_MG_DL = 25
TOLERANCE_MG_DL = 0.06  # allows for values written with one decimal
CONTEXT_BLOCKS = 16


def is_fraction(mg_dl: Array) -> Array:
    return np.abs(mg_dl - np.rint(mg_dl)) > 1e-3


def resampled(mg_dl: Array) -> Array:
    """Whether each value lies in a resampled stretch."""
    blocks = mg_dl[: len(mg_dl) // BLOCK * BLOCK].reshape(-1, BLOCK)
    # Lines prove nothing, nor do halves: any series of halves comes apart at a weight of 1/2.
    fractional = is_fraction(2 * np.diff(blocks, 2)).mean(axis=1) > 1 / 4
    if not fractional.any():
        return np.zeros(len(mg_dl), bool)
    proven = np.zeros(len(blocks), bool)
    # A weight above one half is a weight below it, read backwards.
    proven[fractional] = _unblends(blocks[fractional]) | _unblends(blocks[fractional, ::-1])
    # A gap or a change of weight spoils a block's proof, so it follows the blocks before it.
    usual = pd.Series(proven).rolling(CONTEXT_BLOCKS, min_periods=1).mean().to_numpy() >= 0.5
    found = np.repeat(usual & is_fraction(blocks).any(axis=1), BLOCK)
    return np.pad(found, (0, len(mg_dl) - len(found)), "edge")


def _unblends(blocks: Array) -> Array:
    """Guess the reading before each block, solve for the next ones, and drop the wrong guesses."""
    found = np.zeros(len(blocks), bool)
    offsets = np.arange(-LARGEST_STEP_MG_DL, LARGEST_STEP_MG_DL + 1)
    for weight in WEIGHTS:
        block = np.repeat(np.flatnonzero(~found), len(offsets))
        before = np.rint(blocks[block, 0]) + np.resize(offsets, len(block))
        for values in blocks.T:
            reading = np.rint((values[block] - weight * before) / (1 - weight))
            error = (1 - weight) * reading + weight * before - values[block]
            fits = (np.abs(error) < TOLERANCE_MG_DL) & (np.abs(reading - before) <= offsets[-1])
            block, before = block[fits], reading[fits]
        found[block] = True
    return found
