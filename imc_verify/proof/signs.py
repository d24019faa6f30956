"""Signs: what the graph alone says of a value, with no rounding."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

ZERO, BETWEEN, ONE = range(3)
"""ONE is for probabilities. A positive reward is BETWEEN, and a negative one −BETWEEN."""
Signs = NDArray[np.int8]
"""One of those for each state. They are ordered as the values are."""
