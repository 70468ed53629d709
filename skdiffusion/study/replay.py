"""Let several checks and pictures share one simulation, which can take longer than a fit."""

from copy import copy
from typing import Any

import joblib


def replaying(model: Any) -> Any:
    """Return a copy of a fitted model whose ``sample`` draws only once for the same tracks."""
    twin, drawn = copy(model), {}

    def sample(*, like: Any, random_state: Any) -> Any:
        key = joblib.hash((like.values, like.times.values))
        if key not in drawn:
            drawn[key] = model.sample(like=like, random_state=random_state)
        return drawn[key]

    twin.sample = sample
    return twin
