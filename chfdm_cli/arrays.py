"""Array types, and indexing that suits any number of leading axes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


def trailing(values: Floats, *index: int | slice) -> Floats:
    """A view, indexed on the last axes."""
    whole: Any = (..., *index)
    view: Floats = values[whole]
    return view
