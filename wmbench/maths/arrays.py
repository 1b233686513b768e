"""Names for the array types that cross the plugin interface."""

import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
Contexts = NDArray[np.uint64]
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
