"""Names for the kinds of array that travel between modules."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]  # of any shape
Vector = NDArray[np.float64]
Matrix = NDArray[np.float64]
Singles = NDArray[np.float32]
Words = NDArray[np.uint64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
