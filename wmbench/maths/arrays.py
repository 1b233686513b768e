"""Names for the array types that cross the plugin interface."""

import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
"""A NumPy array of booleans."""
Bytes = NDArray[np.uint8]
"""A NumPy array of uint8, such as packed bits or binary digits."""
Contexts = NDArray[np.uint64]
"""A NumPy array of uint64, in which each number stands for a context of tokens."""
Floats = NDArray[np.float64]
"""A NumPy array of float64."""
Ints = NDArray[np.int64]
"""A NumPy array of int64, such as token ids."""
