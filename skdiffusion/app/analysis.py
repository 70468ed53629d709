"""The standard analysis of tracks: choose a model, fit it, check it and tabulate it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from skdiffusion import diagnostics
from skdiffusion.app import comparison
from skdiffusion.app.by_file import bootstrap_files, table_by_file
from skdiffusion.app.models import Options, build, unused_options
from skdiffusion.app.notes import collected
from skdiffusion.app.overview import describe_tracks, over_partitions
from skdiffusion.containers.distributed import DistributedTracks
from skdiffusion.containers.ragged import Ragged
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.estimators.chunks import chunks_of
from skdiffusion.estimators.mle import own_diffusion
from skdiffusion.estimators.mode_selector import summarize_modes
from skdiffusion.estimators.survey import Survey, without_repeats
from skdiffusion.physics.camera import FULL_EXPOSURE_BLUR, blur_coefficient

#: Comparisons, checks and pictures use a random sample of tracks with about this many steps.
SAMPLE_STEPS = 50_000


@dataclass
class Analysis:
    """All that the outputs are made from."""

    options: Options
    data: dict[str, Any]
    blur: float
    sample: Trajectories
    warnings: list[str]
    name: str = ""
    model: Any = None
    rivals: pd.DataFrame | None = None
    summary: pd.DataFrame = field(default_factory=pd.DataFrame)
    tracks: pd.DataFrame = field(default_factory=pd.DataFrame)
    steps: pd.DataFrame | None = None
    state_modes: pd.DataFrame | None = None
    checks: pd.DataFrame | None = None
    by_file: pd.DataFrame | None = None
    between_files: pd.DataFrame | None = None


def analyze(X: Trajectories | DistributedTracks, options: Options, warnings: list[str]) -> Analysis:
    """Run the analysis, adding to ``warnings``."""
    data, blur = describe_tracks(X), _blur(options.exposure, X.dt)
    if data["n_steps"] == 0:
        raise ValueError("No track has more than one point. Check the linking in your tracker.")
    if options.focal_depth is not None and X.length_unit != "µm":
        raise ValueError("--focal-depth is in µm, so the tracks must be too. Give --pixel-size.")
    if options.model != "auto" and (unused := unused_options(options.model, options)):
        raise ValueError(f"--model {options.model} does not take {' or '.join(unused)}.")
    share = SAMPLE_STEPS / data["n_steps"]
    sample = np.concatenate(over_partitions(X, _sample, share=share, seed=options.seed))
    result = Analysis(options, data, blur, sample, warnings, options.model)  # type: ignore[arg-type]

    if options.compare and len(sample) >= comparison.MIN_TRACKS:
        result.rivals = comparison.compare(result.sample, options, blur)
    if options.model == "auto":
        result.name = _choose(result)
    with collected(warnings):
        result.model = build(result.name, options, blur).fit(X)
    if result.name != "modes" and share > 0.1:  # what follows is over before a bar could be read
        result.model.set_params(verbose=False)
    with collected():
        _tabulate(result, X)
        if hasattr(result.model, "sample"):
            result.checks = diagnostics.check_model(result.model, sample, random_state=options.seed)
    if result.tracks["file"].nunique() > 1:
        result.by_file = table_by_file(result.tracks, result.model.units_)
        if options.n_bootstrap > 1:
            result.between_files = bootstrap_files(
                result.model, X, result.tracks, result.summary, options
            )
    return result


def _blur(exposure: float | None, dt: float | None) -> float:
    if exposure is None:
        return FULL_EXPOSURE_BLUR
    if exposure and dt is None:
        raise ValueError("--exposure needs the frame interval, which the file lacks. Give --dt.")
    return blur_coefficient(exposure, dt or 1.0)


def _sample(tracks: Trajectories, share: float, seed: int) -> Trajectories:
    """Return a random share of the tracks that have a step, and at least one if there is any."""
    if chunks_of(tracks).sum(Survey.of).is_frozen:  # as the fit does, so that like meets like
        tracks = without_repeats(tracks)
    tracks = tracks.filter(min_length=2)
    count = int(np.ceil(min(share, 1) * len(tracks)))
    return tracks[np.sort(np.random.default_rng(seed).permutation(len(tracks))[:count])]


def _choose(result: Analysis) -> str:
    """Take the preferred rival, unless a flag asks for what only some models have."""
    options, rivals = result.options, result.rivals
    preferred = "mixture" if rivals is None else str(rivals["preferred"].idxmax())
    for name in (preferred, "mixture", "pem"):
        if not unused_options(name, options):
            return name
    raise ValueError("No model takes all of these flags. Choose one with --model.")


def _basics(tracks: Trajectories, blur: float, is_frozen: bool) -> pd.DataFrame:
    columns = {"track": tracks.ids, "file": tracks.sources, "n_points": tracks.lengths}
    own = own_diffusion(without_repeats(tracks) if is_frozen else tracks, blur)
    return pd.DataFrame(columns | {"own_diffusion": own})


def _tabulate(result: Analysis, X: Trajectories | DistributedTracks) -> None:
    """Fill in the summary, and the tables with a row per track and per step."""
    model, name = result.model, result.name
    parts = over_partitions(X, _basics, blur=result.blur, is_frozen=model._was_frozen)
    table = pd.concat(parts, ignore_index=True)
    if hasattr(model, "estimate_tracks"):
        own = model.estimate_tracks(X).reset_index(drop=True).drop(columns="n_steps")
        table = table.join(own)
    if name == "spectrum":
        table["posterior_mean_diffusion"] = model.predict(X)
    elif name in ("mixture", "pem"):
        shares = model.predict_proba(X)
        if isinstance(shares, Ragged):
            fractions = (
                shares.sums() / np.where(shares.lengths > 0, shares.lengths, np.nan)[:, None]
            )
            table = table.join(pd.DataFrame(fractions).add_prefix("fraction_"))
        else:
            table["state"] = shares.argmax(axis=1)
            table = table.join(pd.DataFrame(shares).add_prefix("probability_"))
    if hasattr(model, "quality_factors"):
        table["quality_factor"] = model.quality_factors(X)
    units = model.units_
    result.tracks = table.assign(length_unit=units.length, time_unit=units.time)
    result.summary = summarize_modes(table, model) if name == "modes" else model.summary()
    if name == "pem":
        result.state_modes = model.estimate_states(X, result.blur)
    if labels_steps(result) and isinstance(X, Trajectories):
        points = X.to_dataframe(state=model.predict(X), probability=model.predict_proba(X))
        result.steps = points.dropna(subset="state").assign(length_unit=units.length)


def labels_steps(result: Analysis) -> bool:
    """Tell whether the model gives a state to each step."""
    return (
        result.name in ("hmm", "gamma-hmm") or getattr(result.model, "bin_size_", None) is not None
    )
