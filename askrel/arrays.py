"""The array type that all numerical code shares."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# For random paths, weights of neighbours and the cover of probes, never for a surrogate's value.
# A test shows that float64 in its place moves neither pf nor its interval.
ROUGH: Any = np.float32
