"""The names of array types."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Bytes = NDArray[np.uint8]
Complexes = NDArray[np.complex128]
Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Singles = NDArray[np.float32]
Values = NDArray[Any]


def read_only(array: Values) -> Values:
    array.flags.writeable = False
    return array
