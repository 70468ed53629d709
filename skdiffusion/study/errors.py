"""Standard errors across cells, for the fits that take too long to repeat."""

from copy import copy
from typing import Any

import numpy as np
import pandas as pd

from skdiffusion.runtime.threads import one_blas_thread


@one_blas_thread
def summary_across_cells(model: Any, X: Any, cells: np.ndarray) -> pd.DataFrame:
    """Return a model's summary, with errors from how its cells pull on the estimates.

    ``X`` is what was fitted, and ``cells`` numbers each track's cell from 0. This is the jackknife
    over cells, with one Newton step in place of each refit. The model is a ``DiffusionHMM``, or a
    ``DiffusionMixtureEM`` with spread.
    """
    twin = copy(model)
    twin._set_errors_across(X, cells)
    return twin.summary()
