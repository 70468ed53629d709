"""From one detector stream to traces: colours, and bursts if it holds passing molecules."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skdiffusion.containers.photons import PhotonTraces
from skdiffusion.containers.ragged import Ragged, offsets_from_lengths, run_indices
from skdiffusion.io.bursts import background_rate, find_bursts
from skdiffusion.io.errors import FileFormatError
from skdiffusion.io.ledger import Ledger
from skdiffusion.io.trace_request import TraceRequest

# Of a burst's photons, the least share that the acceptor's own laser must cause.
_LEAST_ACCEPTOR_SIGNAL = 0.15
# If fewer of the bursts pass that test, the laser or the label has failed, and it sorts nothing.
_LEAST_LABELLED = 0.02
_NAMED_DETECTORS = 16


class NoBurstsError(FileFormatError):
    """A stream holds only background."""


def seconds_per_tick(request: TraceRequest, stated: str | None = None) -> float:
    """Return the unit of arrival times, which cannot be guessed."""
    if (seconds := request.seconds(stated)) is None:
        raise FileFormatError(
            "It does not say in which unit its times are. Give time_unit=.", argument="time_unit"
        )
    return seconds


def count_detectors(detectors: np.ndarray) -> dict[int, int]:
    """Return the number of photons of each detector that saw any."""
    names, counts = np.unique(detectors, return_counts=True)
    return dict(zip(names.tolist(), counts.tolist(), strict=True))


def colours_of(
    detectors: np.ndarray, donor: Any, acceptor: Any, ledger: Ledger
) -> tuple[np.ndarray, np.ndarray]:
    """Mark the photons of the donor's detectors, and of the acceptor's."""
    if donor is None or acceptor is None:
        counts = list(count_detectors(detectors).items())[:_NAMED_DETECTORS]
        listed = ", ".join(f"{name:g} ({count:,} photons)" for name, count in counts)
        raise FileFormatError(
            f"It does not say which of the detectors {listed} see which dye. Give donor= and "
            "acceptor= (--donor, --acceptor)."
        )
    if np.intersect1d(donor, acceptor).size:
        raise FileFormatError("A detector cannot be both the donor's and the acceptor's.")
    is_donor, is_acceptor = np.isin(detectors, donor), np.isin(detectors, acceptor)
    ledger.count("photons of other detectors", (~is_donor & ~is_acceptor).sum())
    return is_donor, is_acceptor


def traces_of_detectors(
    ticks: Ragged, detectors: np.ndarray, dyes: Sequence[Any], seconds: float, ledger: Ledger
) -> PhotonTraces:
    """Keep the photons of the dyes' detectors in each trace."""
    is_donor, is_acceptor = colours_of(detectors, dyes[0], dyes[1], ledger)
    kept = is_donor | is_acceptor
    ticks = Ragged.from_flat(ticks.values[kept], offsets_from_lengths(kept)[ticks.offsets])
    return PhotonTraces.from_timestamps(ticks, ticks.with_values(is_acceptor[kept]), unit=seconds)


def traces_of_stream(
    times: np.ndarray,
    is_acceptor: np.ndarray,
    request: TraceRequest,
    ledger: Ledger,
    acceptor_checks: np.ndarray | None = None,
) -> PhotonTraces:
    """Return a stream's bursts, or all of it as one trace.

    ``acceptor_checks`` are the times of acceptor photons under acceptor excitation, if any.
    """
    whole = PhotonTraces.from_timestamps([times], [is_acceptor])
    if request.bursts is False:
        return whole
    starts, stops = find_bursts(times, request.burst_threshold, request.min_burst_photons)
    busy = (times[stops - 1] - times[starts]).sum()
    # An immobilised molecule shines for long stretches; passing ones are many and brief.
    is_bursty = len(starts) >= 5 and busy < 0.3 * np.ptp(times)
    if request.bursts == "auto" and not is_bursty:
        ledger.notes.append(
            "No bursts of passing molecules were found, so the stream is one trace."
        )
        ledger.lacks_bursts = True
        return whole
    between = np.ones(len(times), dtype=bool)
    between[run_indices(starts, stops - starts)] = False
    ledger.count("photons outside bursts", between.sum())
    alternation = None
    if acceptor_checks is not None:
        ends = np.searchsorted(acceptor_checks, [times[starts], times[stops - 1]])
        checks = ends[1] - ends[0]
        acceptors = offsets_from_lengths(is_acceptor)
        transferred = acceptors[stops] - acceptors[starts]
        alternation = np.column_stack([stops - starts - transferred, transferred, checks])
        has_acceptor = checks >= _LEAST_ACCEPTOR_SIGNAL * (checks + stops - starts)
        if has_acceptor.sum() >= _LEAST_LABELLED * len(starts):
            unlabelled = (stops - starts)[~has_acceptor].sum()
            ledger.count("photons in bursts without an acceptor", unlabelled)
            starts, stops = starts[has_acceptor], stops[has_acceptor]
        else:
            ledger.warn(
                f"{has_acceptor.sum()} of {len(starts)} bursts respond to the acceptor's laser. "
                "All are kept, but without an acceptor their colours tell no distance."
            )
    if not len(starts):
        raise NoBurstsError(
            "No bursts were found. Lower burst_threshold or min_burst_photons, or set "
            "bursts=False.",
            argument="burst_threshold",
        )
    rows = run_indices(starts, stops - starts)
    bursts = Ragged.from_flat(times[rows], offsets_from_lengths(stops - starts))
    traces = PhotonTraces.from_timestamps(bursts, bursts.with_values(is_acceptor[rows]))
    background = tuple(background_rate(times[is_acceptor == colour]) for colour in (False, True))
    ledger.notes.append(
        f"{len(starts)} bursts of at least {request.min_burst_photons} photons were found at "
        f"{request.burst_threshold:g} times the background, which is {background[0]:.0f} donor "
        f"and {background[1]:.0f} acceptor counts per second."
    )
    return traces._replace(background=background, alternation=alternation)
