"""scikit-learn estimators for diffusion in single-molecule data.

Names load on first use, so that the command line starts at once. Editors and type checkers
read the imports below; a test keeps them equal to ``_HOMES`` and ``_SUBMODULES``.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from skdiffusion import diagnostics as diagnostics
    from skdiffusion import metrics as metrics
    from skdiffusion import plot as plot
    from skdiffusion import simulate as simulate
    from skdiffusion.containers.distributed import DistributedTracks as DistributedTracks
    from skdiffusion.containers.intensities import IntensityTraces as IntensityTraces
    from skdiffusion.containers.notices import DataWarning as DataWarning
    from skdiffusion.containers.notices import ModelWarning as ModelWarning
    from skdiffusion.containers.photons import PhotonTraces as PhotonTraces
    from skdiffusion.containers.ragged import Ragged as Ragged
    from skdiffusion.containers.trajectories import Trajectories as Trajectories
    from skdiffusion.estimators.anomalous import AnomalousHMM as AnomalousHMM
    from skdiffusion.estimators.drift_diffusion import DriftDiffusionGibbs as DriftDiffusionGibbs
    from skdiffusion.estimators.fret import FRETDiffusionGibbs as FRETDiffusionGibbs
    from skdiffusion.estimators.fret_states import FRETStateHMM as FRETStateHMM
    from skdiffusion.estimators.gamma_hmm import GammaMixtureHMM as GammaMixtureHMM
    from skdiffusion.estimators.gamma_mixture import GammaMixture as GammaMixture
    from skdiffusion.estimators.hmm import DiffusionHMM as DiffusionHMM
    from skdiffusion.estimators.hmm import TwoStateHMM as TwoStateHMM
    from skdiffusion.estimators.mixture import DiffusionMixtureEM as DiffusionMixtureEM
    from skdiffusion.estimators.mle import DiffusionMLE as DiffusionMLE
    from skdiffusion.estimators.mode_selector import ModeSelectorBIC as ModeSelectorBIC
    from skdiffusion.estimators.pem import PEMv2 as PEMv2
    from skdiffusion.estimators.spectrum import DiffusionSpectrum as DiffusionSpectrum
    from skdiffusion.io.distributed import read_tracks_distributed as read_tracks_distributed
    from skdiffusion.io.errors import FileFormatError as FileFormatError
    from skdiffusion.io.export import write_tracks as write_tracks
    from skdiffusion.io.intensities import read_intensities as read_intensities
    from skdiffusion.io.photons import read_photons as read_photons
    from skdiffusion.io.tracks import read_tracks as read_tracks
    from skdiffusion.physics.camera import blur_coefficient as blur_coefficient
    from skdiffusion.preprocessing.drift import DriftCorrector as DriftCorrector
    from skdiffusion.preprocessing.features import TrackFeatures as TrackFeatures
    from skdiffusion.preprocessing.photons import PhotonBinner as PhotonBinner
    from skdiffusion.preprocessing.steps import FrameAverager as FrameAverager
    from skdiffusion.preprocessing.steps import Increments as Increments
    from skdiffusion.preprocessing.steps import TrackBinner as TrackBinner
    from skdiffusion.study.conditions import compare_conditions as compare_conditions
    from skdiffusion.study.held_out import compare_models as compare_models

__version__ = "0.1.0"

_HOMES = {
    "AnomalousHMM": "estimators.anomalous",
    "DataWarning": "containers.notices",
    "DiffusionHMM": "estimators.hmm",
    "DiffusionMLE": "estimators.mle",
    "DiffusionMixtureEM": "estimators.mixture",
    "DiffusionSpectrum": "estimators.spectrum",
    "DistributedTracks": "containers.distributed",
    "DriftCorrector": "preprocessing.drift",
    "DriftDiffusionGibbs": "estimators.drift_diffusion",
    "FRETDiffusionGibbs": "estimators.fret",
    "FRETStateHMM": "estimators.fret_states",
    "FileFormatError": "io.errors",
    "FrameAverager": "preprocessing.steps",
    "GammaMixture": "estimators.gamma_mixture",
    "GammaMixtureHMM": "estimators.gamma_hmm",
    "Increments": "preprocessing.steps",
    "IntensityTraces": "containers.intensities",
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
    "compare_conditions": "study.conditions",
    "compare_models": "study.held_out",
    "read_intensities": "io.intensities",
    "read_photons": "io.photons",
    "read_tracks": "io.tracks",
    "read_tracks_distributed": "io.distributed",
    "write_tracks": "io.export",
}
_SUBMODULES = ("diagnostics", "metrics", "plot", "simulate")


def _load(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*_HOMES, *_SUBMODULES, "__version__"]


# Hidden from type checkers, which would otherwise accept any name and find none to export.
if not TYPE_CHECKING:
    __all__ = [*_HOMES, *_SUBMODULES]
    __getattr__ = _load
