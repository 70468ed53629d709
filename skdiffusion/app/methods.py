"""What an analysis assumed, as a table and as a paragraph for a paper."""

from collections.abc import Iterator

import numpy as np

from skdiffusion import __version__
from skdiffusion.app.adapters.base import BULLERJAHN, EXACT
from skdiffusion.app.analysis import Analysis, failed_checks
from skdiffusion.app.concerns import apparent_rates, size_of
from skdiffusion.app.headline import MOST_STEPS, PIECE
from skdiffusion.app.overview import describe_waits

_CHECKED = {
    "quality_factors": "quality factors",
    "apparent_diffusion": "step sizes between tracks",
    "correlation_1": "correlation of successive steps",
    "correlation_2_to_4": "correlation of steps 2 to 4 frames apart",
    "split_half": "change along a track",
}


def exposure_of(result: Analysis) -> float | None:
    """Return the exposure that was given, or else assumed."""
    return result.data["dt"] if result.options.exposure is None else result.options.exposure


def _exposure(result: Analysis) -> str:
    given, is_uneven = result.options.exposure, "waits" in result.data
    if given is None:
        return f"assumed to last {'until the next point' if is_uneven else 'the whole frame'}"
    return f"{given:g} s" + " at the median wait, and in proportion at others" * is_uneven


def assumptions(result: Analysis, pixel_size: float | None) -> dict[str, str]:
    """Return the rows that join those on what was read."""
    options = result.options
    exposure = _exposure(result) + "; give --exposure if it is shorter" * (options.exposure is None)
    unstated = "not needed: the file is in µm" if result.data["length_unit"] == "µm" else ""
    error = options.localization_error
    sizes = ", ".join(f"{size:g}" for size in np.atleast_1d(pixel_size or []))
    assumed = {
        "exposure": f"{exposure} (blur coefficient {result.blur:.3g})",
        "pixel size": f"{sizes} µm" if pixel_size else unstated or "not given",
        "localisation error": {"fit": "fitted", "per_point": "the file's, point by point"}.get(
            str(error), f"fixed at {error}"
        ),
    }
    assumed |= result.adapter.assumptions
    if options.focal_depth is not None:
        parts = {
            "the bound fraction": result.headline.is_corrected,
            "the states": result.is_corrected,
        }
        what = " and ".join(name for name, is_corrected in parts.items() if is_corrected)
        assumed["focal depth"] = f"{options.focal_depth:g} µm; corrects {what or 'nothing here'}"
    return assumed | options.selection.facts()


def methods(result: Analysis) -> str:
    """Return the paragraph."""
    return " ".join([*_data(result), *_spectrum(result), *_model(result), *_checks(result)])


def _data(result: Analysis) -> Iterator[str]:
    data, n_cells = result.data, len(result.headline.cells)
    timing = f", recorded every {data['dt']:g} s," if data["dt"] else ""
    if "waits" in data:
        timing = f", at uneven times with {describe_waits(data['waits'])},"
    yield (
        f"{data['n_tracks']} tracks with {data['n_steps']} steps"
        f"{f' from {n_cells} cells' * (n_cells > 1)}{timing} were analysed with skdiffusion "
        f"{__version__}."
    )
    yield from result.options.selection.sentences()
    yield f"The exposure was {_exposure(result)}."


def _spectrum(result: Analysis) -> Iterator[str]:
    headline, several = result.headline, len(result.headline.cells) > 1
    yield (
        f"The spectrum of diffusion coefficients{' of each cell' * several} was fitted on a fixed "
        f"grid, {EXACT}, assuming that each "
        f"{f'piece of up to {PIECE} steps' if headline.is_cut else 'track'} has one D."
    )
    if result.data["n_steps"] > MOST_STEPS:
        yield f"It used a random sample of about {MOST_STEPS:,} steps."
    if headline.is_corrected:
        yield (
            f"It was corrected for molecules that leave an assumed focal slab of "
            f"{result.options.focal_depth:g} µm."
        )
    if headline.threshold:
        mean = ", given as the mean and standard error over cells" * several
        yield f"The bound fraction is its share below {headline.threshold:g} {headline.unit}{mean}."


def _model(result: Analysis) -> Iterator[str]:
    options, adapter = result.options, result.adapter
    yield adapter.method
    if result.has_spread:
        yield adapter.spread_method
    if options.mislinks:
        yield "A small, fitted share of the steps was taken to be mislinks."
    if result.is_corrected:
        yield "The fractions of the states were corrected for the focal slab, and for bleaching."
    if adapter.n_components(result.model) and options.n_components == "auto":
        least = f", and each had to add {options.min_gain or 0:g} per step to the log-likelihood"
        yield (
            f"The number of {adapter.noun}s was chosen by the Bayesian information criterion"
            f"{least if options.min_gain else ''}."
        )
    if result.is_chosen:
        yield "The model was chosen by its score on held-out tracks."
    if result.between_files is not None and adapter.shows_file_errors:
        yield f"Errors are across cells, from {result.error_method}."
    elif adapter.errors:
        yield f"Errors are {adapter.errors}."
    if apparent_rates(result):
        yield "The rates are apparent, as the tracks are too short or mislinks too common for them."


def _checks(result: Analysis) -> Iterator[str]:
    if result.checks is None or result.checks.empty:
        return
    count, failed = len(result.checks), failed_checks(result)
    outcome = f"passed all {count}" if count > 1 else "passed the one that applies"
    if failed:
        sizes = "; ".join(
            f"{_CHECKED[x]}, in {size_of(result, x).partition(';')[0]}" for x in failed
        )
        outcome = f"failed {len(failed)} of {count} ({sizes})"
    yield f"In checks against simulated tracks ({BULLERJAHN}), the model {outcome}."
