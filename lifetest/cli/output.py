"""Results as strict JSON."""

import json
import math
from collections.abc import Mapping

import numpy as np
import pandas as pd


def print_json(result: Mapping[str, object]) -> None:
    """Print a result as one JSON object, with null for NaN and the string "inf" for infinity."""
    print(json.dumps(_plain(result), indent=1, allow_nan=False))


def _plain(value: object) -> object:
    """Convert tables, NumPy's numbers and non-finite floats to what strict JSON can hold."""
    if isinstance(value, pd.DataFrame):
        if value.index.nlevels == 1:
            return _plain(value.to_dict("index"))
        return _plain({label: value.xs(label) for label in value.index.unique(0)})
    if isinstance(value, Mapping):
        return {str(key): _plain(element) for key, element in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(element) for element in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value
