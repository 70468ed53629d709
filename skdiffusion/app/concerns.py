"""What may be wrong with an analysis: how large each thing is, and where the report says it."""

from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from skdiffusion.app.analysis import Analysis, failed_checks
from skdiffusion.app.notes import Message
from skdiffusion.containers.notices import DataWarning, NotConvergedWarning

MOST_AT_THE_TOP = 3
#: A misfit that concerns a smaller share of the tracks stays with the checks.
_NOTABLE = 0.04
_LONG = 40  # steps of a typical track, from which its own α means something


class Rank(IntEnum):
    """What matters most comes first. The last never stands at the top."""

    DATA, CONVERGENCE, MISFIT, RATES, DETAIL = range(5)


class Concern(NamedTuple):
    """A warning, and the part of the report that it belongs to: data, states or checks."""

    rank: Rank
    section: str
    message: Message


class Check(NamedTuple):
    """What a check asks, what it measures, and what its failure means."""

    question: str
    measure: str
    meaning: str


_SIZES = (
    "The states are then a summary of a wider range of D; the spectrum assumes no states. "
    "--spread allows for such a range, and a lower --min-gain for more states."
)
CHECKS = {
    "quality_factors": Check(
        "Are the quality factors uniform?",
        "",
        f"Tracks differ in their step sizes otherwise than the model expects. {_SIZES}",
    ),
    "apparent_diffusion": Check(
        "Do step sizes vary between tracks as simulated?",
        "spread of ln D",
        f"Step sizes vary between tracks otherwise than the model expects. {_SIZES}",
    ),
    "correlation_1": Check(
        "Are successive steps correlated as simulated?",
        "correlation",
        "Successive steps are correlated otherwise than blur and localisation error explain. That "
        "shifts a slow D against the error, and hardly touches a fast one. Check --exposure.",
    ),
    "correlation_2_to_4": Check(
        "Are steps 2 to 4 frames apart correlated as simulated?",
        "correlation",
        "Steps are correlated over several frames, so D depends on the lag, and the one given "
        "here holds for one or two frames. Drift or flow makes the correlation positive; "
        "confinement or anomalous diffusion makes it negative.",
    ),
    "split_half": Check(
        "Do the halves of a track differ as simulated?",
        "difference",
        "Motion changes along a track otherwise than the model expects, so rates and labels are "
        "rough.",
    ),
}


def concerns(result: Analysis) -> list[Concern]:
    """Return all warnings, the weightiest first."""
    found = [Concern(Rank.DATA, "data", message) for message in result.warnings]
    found += [
        Concern(_rank_of(message), "states", message)
        for message in result.fit_warnings
        if str(message) not in map(str, result.warnings)
    ]
    found += _misfits(result)
    if apparent := apparent_rates(result):
        text = "; ".join(f"state {state} {reason}" for state, reason in apparent.items())
        message = f"Do not quote the rates as binding kinetics. They are only apparent: {text}."
        found.append(Concern(Rank.RATES, "states", message))
    return sorted(found, key=lambda concern: concern.rank)


def _rank_of(message: Message) -> Rank:
    if isinstance(message, DataWarning):
        return Rank.DATA
    if isinstance(message, NotConvergedWarning):
        return Rank.CONVERGENCE
    return Rank.MISFIT if getattr(message, "argument", None) == "focal_depth" else Rank.DETAIL


def size_of(result: Analysis, name: str) -> str:
    """Say by how much the data differ from the model in one check."""
    assert result.checks is not None
    row, measure = result.checks.loc[name], CHECKS[name].measure
    means = f"; {measure} {row['data']:.2f} against {row['model']:.2f}" if measure else ""
    return f"{row['size']:.1%} of tracks{means}".replace("-0.00", "0.00")


def _misfits(result: Analysis) -> Iterator[Concern]:
    if not (failed := failed_checks(result)):
        return
    assert result.checks is not None
    sizes = result.checks.loc[failed, "size"].sort_values(ascending=False)
    if {"quality_factors", "apparent_diffusion"} <= set(failed):  # they say the same
        sizes = sizes.drop("quality_factors")
    opening = (
        f"{result.adapter.hypothesis} does not fit these data: {len(failed)} of "
        f"{len(result.checks)} checks fail. "
    )
    for name, size in sizes.items():
        text = f"{CHECKS[name].meaning} The misfit is {size_of(result, name)}."
        text += _advice(result, name)
        if size < _NOTABLE:
            yield Concern(Rank.DETAIL, "checks", f"A small misfit. {text}")
        else:
            yield Concern(Rank.MISFIT, "checks", opening + text)
            opening = ""


def _advice(result: Analysis, name: str) -> str:
    """Name the flags that could mend a failed check, among those that take these tracks."""
    if name == "split_half" and not result.adapter.labels_steps(result.model):
        others = ", or --model pem with --bin-size" * (not result.sample.has_uneven_times)
        return f" If molecules switch, try --model hmm{others}."
    if name != "correlation_2_to_4" or result.sample.has_uneven_times:
        return ""
    advice = " For drift, try --correct-drift."
    if result.segments is not None:
        return advice
    if _typical_length(result) < _LONG:
        return f"{advice} For the others, try --model modes."
    return (
        f"{advice} The tracks are long enough for --model anomalous, which finds D and α for "
        "each segment; --model modes fits whole tracks."
    )


def _typical_length(result: Analysis) -> float:
    """Return the steps of the track that a step belongs to, on average."""
    lengths = result.sample.lengths - 1.0
    return lengths @ lengths / lengths.sum()


def within_tracks(result: Analysis) -> list[str]:
    """Point from the bound fraction to the occupancy, if molecules switch within most tracks."""
    dwells, threshold = result.adapter.dwell_frames(result.model), result.headline.threshold
    if not (len(dwells) and threshold) or result.segments is not None:
        return []
    is_bound, shares = result.model.diffusion_ < threshold, result.model.stationary_
    differs = abs(shares @ is_bound - result.headline.cells.mean()) > 0.05
    if not (
        differs and 0 < is_bound.sum() < len(dwells) and dwells.max() < 2 * _typical_length(result)
    ):
        return []
    return [
        "But these molecules switch within a track, which the spectrum averages over. Quote the "
        f"states below instead: by them, molecules are bound {shares @ is_bound:.0%} of the time."
    ]


def apparent_rates(result: Analysis) -> dict[int, str]:
    """Return, for each state whose rate of leaving is only apparent, the reason."""
    dwells, typical = result.adapter.dwell_frames(result.model), _typical_length(result)
    reasons, frames = {}, "steps" if result.sample.has_uneven_times else "frames"
    for state, dwell in enumerate(dwells):
        if dwell > 3 * typical:
            lasts = f"{dwell:.0f} {frames}" if dwell < 1e5 else "without end"
            reasons[state] = f"lasts {lasts}, but a typical track only {typical:.0f} {frames}"
        elif 3 * dwell * np.nan_to_num(result.mislink_probability) > 1:
            reasons[state] = (
                f"is left once in {dwell:.0f} steps, and mislinks, at one in "
                f"{1 / result.mislink_probability:.0f}, could explain much of that"
            )
    return reasons
