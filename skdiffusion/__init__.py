"""scikit-learn estimators for diffusion in single-molecule data.

Names load on first use, so that the command line starts at once.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "DataWarning": "containers.notices",
    "DiffusionHMM": "estimators.hmm",
    "DiffusionMLE": "estimators.mle",
    "DiffusionMixtureEM": "estimators.mixture",
    "DiffusionSpectrum": "estimators.spectrum",
    "DistributedTracks": "containers.distributed",
    "DriftCorrector": "preprocessing.drift",
    "DriftDiffusionGibbs": "estimators.drift_diffusion",
    "FRETDiffusionGibbs": "estimators.fret",
    "FileFormatError": "io.errors",
    "FrameAverager": "preprocessing.steps",
    "GammaMixture": "estimators.gamma_mixture",
    "GammaMixtureHMM": "estimators.gamma_hmm",
    "Increments": "preprocessing.steps",
    "ModeSelectorBIC": "estimators.mode_selector",
    "ModelWarning": "containers.notices",
    "PEMv2": "estimators.pem",
    "PhotonBinner": "preprocessing.photons",
    "PhotonTraces": "containers.photons",
    "Ragged": "containers.ragged",
    "TrackBinner": "preprocessing.steps",
    "TrackFeatures": "preprocessing.features",
    "Trajectories": "containers.trajectories",
    "TwoStateHMM": "estimators.hmm",
    "blur_coefficient": "physics.camera",
    "read_photons": "io.photons",
    "read_tracks": "io.tracks",
    "read_tracks_distributed": "io.distributed",
    "write_tracks": "io.export",
}
_SUBMODULES = ("diagnostics", "plot", "simulate")

__all__ = [*_HOMES, *_SUBMODULES]


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
