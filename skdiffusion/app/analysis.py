"""The standard analysis of tracks: choose a model, fit it, check it and tabulate it."""

from copy import copy
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skdiffusion import diagnostics
from skdiffusion.app import comparison
from skdiffusion.app.adapters import FALLBACKS, adapter_of
from skdiffusion.app.by_file import bootstrap_files, table_by_file
from skdiffusion.app.notes import Message, collected
from skdiffusion.app.options import Options
from skdiffusion.app.overview import describe_tracks, over_partitions
from skdiffusion.containers.distributed import DistributedTracks
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.models.modes.tracks import own_diffusion
from skdiffusion.models.repeats import without_repeats
from skdiffusion.models.survey import Survey
from skdiffusion.physics.camera import FULL_EXPOSURE_BLUR, blur_coefficient
from skdiffusion.runtime.chunks import chunks_of

if TYPE_CHECKING:  # Dask workers import this module, and have no use for matplotlib
    from skdiffusion.app.adapters.base import Adapter

#: Comparisons, checks and pictures use a random sample of tracks with about this many steps.
SAMPLE_STEPS = 50_000
#: The chance that a true model is said not to fit, over all checks together.
LEVEL = 0.01
_FEW_STEPS = 100


@dataclass
class Analysis:
    """All that the outputs are made from."""

    options: Options
    data: dict[str, Any]
    blur: float
    sample: Trajectories
    warnings: list[Message]
    name: str = ""
    model: Any = None
    fit_warnings: list[Message] = field(default_factory=list)
    rivals: pd.DataFrame | None = None
    #: A simpler model that scored about as well, but failed the checks.
    rejected: str | None = None
    summary: pd.DataFrame = field(default_factory=pd.DataFrame)
    tracks: pd.DataFrame = field(default_factory=pd.DataFrame)
    steps: pd.DataFrame | None = None
    state_modes: pd.DataFrame | None = None
    checks: pd.DataFrame | None = None
    by_file: pd.DataFrame | None = None
    between_files: pd.DataFrame | None = None

    @property
    def adapter(self) -> "Adapter":
        """The adapter of the named model."""
        return adapter_of(self.name)


def analyze(
    X: Trajectories | DistributedTracks, options: Options, warnings: list[Message]
) -> Analysis:
    """Run the analysis. ``warnings`` are those from reading."""
    data, blur = describe_tracks(X), _blur(options.exposure, X.dt)
    if data["n_steps"] == 0:
        raise ValueError("No track has more than one point. Check the linking in your tracker.")
    if options.focal_depth is not None and X.length_unit != "µm":
        raise ValueError("--focal-depth is in µm, so the tracks must be too. Give --pixel-size.")
    if options.model != "auto" and (unused := adapter_of(options.model).unused_flags(options)):
        raise ValueError(f"--model {options.model} does not take {' or '.join(unused)}.")
    warnings = [*warnings, *_doubts(data, options)]
    share = SAMPLE_STEPS / data["n_steps"]
    is_frozen = chunks_of(X).sum(Survey.of).is_frozen
    parts = over_partitions(X, _sample, share=share, seed=options.seed, is_frozen=is_frozen)
    result = Analysis(options, data, blur, np.concatenate(parts), warnings, options.model)  # type: ignore[arg-type]

    if options.compare and len(result.sample) >= comparison.MIN_TRACKS:
        result.rivals = comparison.compare(result.sample, options, blur)
    if options.model == "auto":
        result.name = _choose(result)
    result = _fitted(result, X)
    if options.model == "auto" and failed_checks(result):
        result = _better_rival(result, X) or result
    if share > 0.1 and not result.adapter.fits_each_track:
        # What follows is over before a progress bar could be read.
        result.model.set_params(verbose=False)
    with collected():
        _tabulate(result, X, is_frozen)
    if result.tracks["file"].nunique() > 1:
        result.by_file = table_by_file(result.tracks, result.model.units_)
        if options.n_bootstrap > 1:
            summary_of = partial(result.adapter.resampled_summary, result.model, X, result.tracks)
            result.between_files = bootstrap_files(
                summary_of, result.tracks, result.summary, options
            )
    return result


def _doubts(data: dict[str, Any], options: Options) -> list[str]:
    """Say what in the data or the flags is likely to mislead."""
    doubts = []
    if data["n_steps"] < _FEW_STEPS:
        doubts.append(
            f"With only {data['n_steps']} step(s), the errors are rough and the checks can detect "
            "little. Analyse more tracks together."
        )
    if data["n_gaps"] == data["n_steps"]:
        doubts.append(
            "Every step skips frames. If the column of frames holds times, name it as such with "
            "--columns. Otherwise --dt must be the interval of one frame, not of one step."
        )
    if not isinstance(options.localization_error, str) and data["length_unit"] != "µm":
        doubts.append(
            "The file is not calibrated, so --localization-error was taken in its own unit. If you "
            "meant µm, give --pixel-size."
        )
    return doubts


def _fitted(start: Analysis, X: Trajectories | DistributedTracks) -> Analysis:
    """Return a copy with the named model fitted and checked."""
    result, seed = replace(start, fit_warnings=[]), start.options.seed
    with collected(result.fit_warnings):
        result.model = result.adapter.build(result.options, result.blur).fit(X)
    if result.adapter.simulates:
        with collected():
            quiet = copy(result.model).set_params(verbose=False)
            result.checks = diagnostics.check_model(quiet, result.sample, random_state=seed)
    return result


def failed_checks(result: Analysis) -> list[str]:
    """Return the names of the checks that the model fails."""
    if result.checks is None:
        return []
    return result.checks.index[result.checks["pvalue"] * len(result.checks) < LEVEL].tolist()


def _better_rival(result: Analysis, X: Trajectories | DistributedTracks) -> Analysis | None:
    """Return the analysis with the simplest model that scores higher and passes the checks."""
    if result.rivals is None:
        return None
    scores = result.rivals["held-out score"]
    for name in scores.index[result.rivals["eligible"] & (scores > scores[result.name])]:
        if not adapter_of(name).unused_flags(result.options):
            rivals = result.rivals.assign(preferred=scores.index == name)
            rival = _fitted(replace(result, name=name, rivals=rivals, rejected=result.name), X)
            if not failed_checks(rival):
                return rival
    return None


def _blur(exposure: float | None, dt: float | None) -> float:
    if exposure is None:
        return FULL_EXPOSURE_BLUR
    if exposure and dt is None:
        raise ValueError("--exposure needs the frame interval, which the file lacks. Give --dt.")
    return blur_coefficient(exposure, dt or 1.0)


def _sample(tracks: Trajectories, share: float, seed: int, is_frozen: bool) -> Trajectories:
    """Return a random share of the tracks that have a step, and at least one if there is any."""
    if is_frozen:  # the fit leaves out repeated positions, so its checks must too
        tracks = without_repeats(tracks)
    tracks = tracks.filter(min_length=2)
    count = int(np.ceil(min(share, 1) * len(tracks)))
    return tracks[np.sort(np.random.default_rng(seed).permutation(len(tracks))[:count])]


def _choose(result: Analysis) -> str:
    """Take the preferred rival, unless a flag asks for what only some models have."""
    options, rivals = result.options, result.rivals
    preferred = [] if rivals is None else [str(rivals["preferred"].idxmax())]
    for name in (*preferred, *FALLBACKS):
        if not adapter_of(name).unused_flags(options):
            return name
    raise ValueError("No model takes all of these flags. Choose one with --model.")


def _basics(tracks: Trajectories, blur: float, is_frozen: bool) -> pd.DataFrame:
    columns = {"track": tracks.ids, "file": tracks.sources, "n_points": tracks.lengths}
    own = own_diffusion(without_repeats(tracks) if is_frozen else tracks, blur)
    return pd.DataFrame(columns | {"own_diffusion": own})


def _tabulate(result: Analysis, X: Trajectories | DistributedTracks, is_frozen: bool) -> None:
    """Fill in the summary, and the tables with a row per track and per step."""
    model, adapter = result.model, result.adapter
    parts = over_partitions(X, _basics, blur=result.blur, is_frozen=is_frozen)
    table = pd.concat(parts, ignore_index=True).join(adapter.track_columns(model, X))
    units = model.units_
    result.tracks = table.assign(length_unit=units.length, time_unit=units.time)
    result.summary = adapter.summary(model, table)
    result.state_modes = adapter.state_modes(model, X, result.blur)
    if adapter.labels_steps(model) and isinstance(X, Trajectories):
        points = X.to_dataframe(state=model.predict(X), probability=model.predict_proba(X))
        result.steps = points.dropna(subset="state").assign(length_unit=units.length)
