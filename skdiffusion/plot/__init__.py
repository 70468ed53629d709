"""Pictures of data and fitted estimators. Each takes ``ax=`` and returns it."""

from skdiffusion.plot._conditions import conditions
from skdiffusion.plot._efficiencies import efficiency_histogram, efficiency_trace, stoichiometry
from skdiffusion.plot._fits import (
    diffusion_distribution,
    dwell_times,
    mcmc_trace,
    quality_factors,
    selection,
    spectrum,
)
from skdiffusion.plot._jumps import jump_lengths
from skdiffusion.plot._landscapes import fret_path, potential
from skdiffusion.plot._moments import msd, step_autocovariance
from skdiffusion.plot._segments import segments
from skdiffusion.plot._spatial import spatial_map
from skdiffusion.plot._tracks import barcode, tracks

__all__ = [
    "barcode",
    "conditions",
    "diffusion_distribution",
    "dwell_times",
    "efficiency_histogram",
    "efficiency_trace",
    "fret_path",
    "jump_lengths",
    "mcmc_trace",
    "msd",
    "potential",
    "quality_factors",
    "segments",
    "selection",
    "spatial_map",
    "spectrum",
    "step_autocovariance",
    "stoichiometry",
    "tracks",
]
