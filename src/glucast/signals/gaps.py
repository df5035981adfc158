"""Filling the slots between readings.

Every origin holds a real reading, so each gap in its window has closed by then. Linear filling and
holding use only the readings at a gap's ends, and are causal at every origin. PCHIP takes its slope
from the reading after that, so it is for the training part alone.
"""

from typing import Literal

import numpy as np

from glucast.arrays import Array


def fill_gaps(
    glucose: Array, method: Literal["linear", "hold", "pchip"], longest_slots: int
) -> Array:
    """A longer gap takes the value that ends it, so no window shows a jump that nobody saw."""
    real = np.flatnonzero(np.isfinite(glucose))
    values = glucose[real].astype(np.float64)
    slots = np.arange(len(glucose))
    before = np.maximum(np.searchsorted(real, slots, side="right") - 1, 0)
    after = np.minimum(np.searchsorted(real, slots), len(real) - 1)
    if method == "hold" or len(real) == 1:
        bridged = values[before]
    elif method == "linear":
        bridged = np.interp(slots, real, values)
    else:
        from scipy.interpolate import PchipInterpolator

        bridged = PchipInterpolator(real, values)(slots.clip(real[0], real[-1]))
    return np.where(real[after] - real[before] - 1 > longest_slots, values[after], bridged)
