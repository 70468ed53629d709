"""The standard analysis of tracks: choose a model, fit it, check it and tabulate it."""

from copy import copy
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skdiffusion import diagnostics
from skdiffusion.app.adapters import FALLBACKS, adapter_of
from skdiffusion.app.by_file import bootstrap_errors, cell_numbers, table_by_file, with_errors
from skdiffusion.app.comparison import Comparison, Rival, compare
from skdiffusion.app.headline import Headline, headline
from skdiffusion.app.notes import Message, collected
from skdiffusion.app.options import Options
from skdiffusion.app.overview import blur_of, describe_tracks, over_partitions, random_share
from skdiffusion.containers.checks import check_positive
from skdiffusion.containers.distributed import DistributedTracks
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.models.loss import warn_if_too_deep
from skdiffusion.models.modes.tracks import own_diffusion
from skdiffusion.models.repeats import without_repeats
from skdiffusion.models.survey import Survey
from skdiffusion.runtime.chunks import chunks_of
from skdiffusion.runtime.progress import progress
from skdiffusion.study.errors import summary_across_cells
from skdiffusion.study.replay import replaying

if TYPE_CHECKING:  # Dask workers import this module, and have no use for matplotlib
    from skdiffusion.app.adapters.base import Adapter

#: Comparisons, checks and pictures use a random sample of tracks with about this many steps.
SAMPLE_STEPS = 50_000
#: The chance that a true model is said not to fit, over all checks together.
LEVEL = 0.01
#: The log-likelihood per step that a state must add under ``--model auto``.
DEFAULT_MIN_GAIN = 0.01
_PROBABILITY_DECIMALS = 8
_FEW_STEPS, _SMALL_DATA = 100, 5000


@dataclass
class Analysis:
    """All that the outputs are made from. ``options`` name the model and effects taken."""

    options: Options
    data: dict[str, Any]
    blur: float
    sample: Trajectories
    warnings: list[Message]
    headline: Headline
    comparison: Comparison | None = None
    rivals: pd.DataFrame | None = None
    #: Whether the model is the comparison's choice.
    is_chosen: bool = False
    #: A simpler model that scored about as well, but failed the checks.
    rejected: str | None = None
    model: Any = None
    #: The model as the checks and pictures take it, if it can simulate.
    simulator: Any = None
    fit_warnings: list[Message] = field(default_factory=list)
    search: pd.DataFrame | None = None
    summary: pd.DataFrame = field(default_factory=pd.DataFrame)
    tracks: pd.DataFrame = field(default_factory=pd.DataFrame)
    steps: pd.DataFrame | None = None
    segments: pd.DataFrame | None = None
    state_modes: pd.DataFrame | None = None
    checks: pd.DataFrame | None = None
    by_file: pd.DataFrame | None = None
    between_files: pd.DataFrame | None = None
    error_method: str = ""

    @property
    def name(self) -> str:
        """The value of ``--model`` that was fitted."""
        return self.options.model

    @property
    def adapter(self) -> "Adapter":
        """The adapter of the named model."""
        return adapter_of(self.name)

    @property
    def is_corrected(self) -> bool:
        """Whether the model's own fractions are corrected for a focal slab."""
        return (self.options.focal_depth or np.inf) < np.inf and self.adapter.takes("focal_depth")

    @property
    def has_spread(self) -> bool:
        """Whether molecules differ within a state."""
        return bool(self.model.get_params().get("spread"))

    @property
    def mislink_probability(self) -> float:
        """The chance per step, if the model has it; else NaN."""
        return self.adapter.mislink_probability(self.model)


def analyze(
    X: Trajectories | DistributedTracks, options: Options, warnings: list[Message]
) -> Analysis:
    """Run the analysis. ``warnings`` are those from reading."""
    data = describe_tracks(X)
    blur = blur_of(options.exposure, data)
    is_auto = options.model == "auto"
    _check(data, options)
    if is_auto and options.min_gain is None:
        options = replace(options, min_gain=DEFAULT_MIN_GAIN)
    warnings = [*warnings, *_doubts(data, options)]
    share = SAMPLE_STEPS / data["n_steps"]
    is_frozen = chunks_of(X).sum(Survey.of).is_frozen
    parts = over_partitions(X, _sample, share=share, seed=options.seed, is_frozen=is_frozen)
    sample: Any = np.concatenate(parts)
    with collected(warnings):
        warn_if_too_deep(options.focal_depth, X.length_unit)
    with progress("Spectra", None, options.verbose), collected():
        answer = headline(X, sample, data["n_steps"], options, blur)
    result = Analysis(options, data, blur, sample, warnings, answer)

    if options.compare:
        result.comparison = compare(sample, options, blur, options.min_gain or 0, is_auto)
    result = _fit_choice(result, X) if is_auto else _fitted(result, X)
    if result.comparison is not None:
        result.rivals = result.comparison.table()
    if share > 0.1 and not result.adapter.fits_each_track:
        # What follows is over before a progress bar could be read.
        result.model.set_params(verbose=False)
    with collected():
        _tabulate(result, X, is_frozen)
        if result.tracks["file"].nunique() > 1:
            _compare_cells(result, X)
    return result


def _check(data: dict[str, Any], options: Options) -> None:
    if data["n_steps"] == 0:
        raise ValueError("No track has more than one point. Check the linking in your tracker.")
    if options.focal_depth is not None and data["length_unit"] != "µm":
        raise ValueError("--focal-depth is in µm, so the tracks must be too. Give --pixel-size.")
    if options.focal_depth is not None and "waits" in data:
        raise ValueError("--focal-depth needs frames, but the times are uneven. Leave it out.")
    if options.bound_below is not None:
        check_positive(options.bound_below, "--bound-below")
    if options.model != "auto" and (unused := adapter_of(options.model).unused_flags(options)):
        raise ValueError(f"--model {options.model} does not take {' or '.join(unused)}.")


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


def _fitted(
    start: Analysis, X: Trajectories | DistributedTracks, rival: Rival | None = None
) -> Analysis:
    """Return a copy with its model, or the rival, fitted to all tracks and checked."""
    result = replace(start, fit_warnings=[])
    if rival is not None:
        own = rival.options
        result.options = replace(
            own, focal_depth=start.options.focal_depth, verbose=start.options.verbose
        )
        result.is_chosen = True
    adapter, options = result.adapter, result.options
    estimator = adapter.build(options, result.blur)
    # With these effects, a second search for the number of states would take minutes.
    if rival is not None and (options.spread or options.mislinks):
        estimator = adapter.restarted(rival.trial.largest, options, result.blur)
        result.search = rival.search
    with collected(result.fit_warnings):
        result.model = estimator.fit(X)
    if result.search is None:
        result.search = adapter.search_table(result.model, result.data["n_steps"])
    if adapter.simulates:
        result.simulator = replaying(copy(result.model).set_params(verbose=False))
        with collected():
            result.checks = diagnostics.check_model(
                result.simulator, result.sample, random_state=options.seed
            )
    return result


def failed_checks(result: Analysis) -> list[str]:
    """Return the names of the checks that the model fails."""
    if result.checks is None:
        return []
    return result.checks.index[result.checks["pvalue"] * len(result.checks) < LEVEL].tolist()


def _fit_choice(start: Analysis, X: Trajectories | DistributedTracks) -> Analysis:
    """Fit the preferred rival, unless a flag asks for what only another model has."""
    comparison, options = start.comparison, start.options
    rival = comparison.rivals[comparison.preferred] if comparison else None
    if comparison is None or rival is None or adapter_of(rival.options.model).unused_flags(options):
        names = [name for name in FALLBACKS if not adapter_of(name).unused_flags(options)]
        if not names:
            raise ValueError("No model takes all of these flags. Choose one with --model.")
        return _fitted(replace(start, options=replace(options, model=names[0])), X)
    result = _fitted(start, X, rival)
    # With few tracks, the checks can tell models apart where held-out scores cannot.
    if failed_checks(result) and start.data["n_steps"] < _SMALL_DATA:
        for name, other in comparison.rivals.items():
            is_better = other.is_eligible and other.trial.scores.sum() > rival.trial.scores.sum()
            if is_better and not adapter_of(other.options.model).unused_flags(options):
                second = _fitted(replace(start, rejected=comparison.preferred), X, other)
                if not failed_checks(second):
                    comparison.preferred = name
                    return second
    return result


def _sample(tracks: Trajectories, share: float, seed: int, is_frozen: bool) -> Trajectories:
    # The fit leaves out repeated positions, so its checks must too.
    return random_share(without_repeats(tracks) if is_frozen else tracks, share, seed)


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
    if (segments := adapter.segments(model, X)) is not None:
        result.segments = segments.assign(length_unit=units.length, time_unit=units.time)
    if adapter.labels_steps(model) and isinstance(X, Trajectories):
        shares = model.predict_proba(X)
        rounded = shares.with_values(shares.values.round(_PROBABILITY_DECIMALS))
        points = X.to_dataframe(state=adapter.step_states(model, X, shares), probability=rounded)
        result.steps = points.dropna(subset="state").assign(length_unit=units.length)


def _compare_cells(result: Analysis, X: Trajectories | DistributedTracks) -> None:
    """Fill in the table of cells, and the errors across them."""
    model, adapter, options = result.model, result.adapter, result.options
    molecules = adapter.molecule_fractions(model) if result.is_corrected else None
    result.by_file = table_by_file(result.tracks, model.units_, result.headline.cells, molecules)
    cells = cell_numbers(result.tracks)
    if options.n_bootstrap < 2 or not cells.any():
        return
    if adapter.has_jackknife(model):
        errors = summary_across_cells(model, X, cells).filter(like="stderr")
        errors = errors.rename(columns=lambda name: name.replace(" stderr", ""))
        result.error_method = "a linearised jackknife over the cells"
    else:
        summary_of = partial(adapter.resampled_summary, model, X, result.tracks)
        errors = bootstrap_errors(summary_of, cells, options)
        result.error_method = f"{options.n_bootstrap} bootstrap samples of the cells"
    result.between_files = with_errors(result.summary, errors)
