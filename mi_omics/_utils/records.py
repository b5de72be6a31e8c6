"""The parameters that are stored with a result."""

from collections.abc import Mapping
from typing import Any

import numpy as np

Parameters = dict[str, Any]
"""By name, values that JSON can hold."""


def plain_values(values: Mapping[str, object]) -> Parameters:
    """Without None and NumPy's types, which not every format can hold."""
    return {
        name: value.tolist() if isinstance(value, np.generic | np.ndarray) else value
        for name, value in values.items()
        if value is not None
    }
