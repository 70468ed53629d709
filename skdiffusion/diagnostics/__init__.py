"""Model-free views of the data, and checks of a fitted model against them."""

from skdiffusion.diagnostics._checks import check_model, jump_lengths, reference_distributions
from skdiffusion.diagnostics._efficiencies import efficiency_histogram
from skdiffusion.diagnostics._moments import (
    covariance_estimate,
    msd,
    step_autocovariance,
    suggest_n_lags,
)
from skdiffusion.diagnostics._spatial import spatial_map
from skdiffusion.diagnostics._split_half import split_half_test
from skdiffusion.diagnostics._time_window import time_window_distance

__all__ = [
    "check_model",
    "covariance_estimate",
    "efficiency_histogram",
    "jump_lengths",
    "msd",
    "reference_distributions",
    "spatial_map",
    "split_half_test",
    "step_autocovariance",
    "suggest_n_lags",
    "time_window_distance",
]
