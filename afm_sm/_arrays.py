"""Names for the kinds of NumPy array that the package passes around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Rows = NDArray[np.int64]
"""Positions of rows, or the whole numbers that count dates."""
Flags = NDArray[np.bool_]
