"""The array type that all numerical code shares."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
