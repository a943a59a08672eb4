"""Shared type aliases and numbers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
RandomState = int | np.random.Generator | np.random.RandomState | None

#: Added to a divisor that may be 0. Its square is still far from underflowing.
TINY = 1e-30
