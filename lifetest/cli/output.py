"""Results as strict JSON."""

import json
import math
from collections.abc import Mapping

import numpy as np
import pandas as pd


def print_json(result: Mapping[str, object]) -> None:
    """One object. JSON has no NaN or infinity, so they become null and the string "inf"."""
    print(json.dumps(_plain(result), indent=1, allow_nan=False))


def _plain(value: object) -> object:
    if isinstance(value, pd.DataFrame):
        flat = value.index.nlevels == 1
        return _plain(
            value.to_dict("index") if flat else {k: value.xs(k) for k in value.index.unique(0)}
        )
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value
