"""Type aliases for the NumPy arrays that the package uses."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Rows = NDArray[np.int64]
"""Positions of rows, or keys: the whole numbers that count the periods of dates."""
Flags = NDArray[np.bool_]
