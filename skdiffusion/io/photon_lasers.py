"""Which laser was on when each photon of a Photon-HDF5 file came."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skdiffusion.io.errors import FileFormatError
from skdiffusion.io.ledger import Ledger

Fields = dict[str, Any]


def excitations(
    spot: Fields, setup: Fields, dyes: Sequence[Any], ledger: Ledger
) -> tuple[np.ndarray, np.ndarray] | None:
    """Mark the photons under the donor's laser, and the acceptor's; None if none alternate."""
    if not _alternates(spot, setup):
        if _count_lasers(setup) > 1:
            ledger.warn(
                "It lists several lasers that do not alternate, so all photons are taken as "
                "excited by the donor's. If they do, convert it again with alex_period and "
                "alex_excitation_period1."
            )
        return None
    donor, acceptor = _lasers_of(dyes, spot, setup, ledger)
    is_pulsed = "nsALEX" in str(spot["kind"]) or spot["period"] is None
    missing = [f"alex_excitation_period{donor}"] * (donor not in spot["windows"])
    missing += ["alex_period (or nanotimes, if pulsed)"] * (is_pulsed and spot["nanotimes"] is None)
    if missing:
        raise FileFormatError(
            "Its lasers alternate, but it does not say when, so FRET photons cannot be told from "
            f"the others. Convert it again with {' and '.join(missing)}."
        )
    phases = _nanotimes(spot, setup) if is_pulsed else _phases(spot)
    by_donor_laser = _within(phases, spot["windows"][donor])
    return by_donor_laser, _within(phases, spot["windows"].get(acceptor)) & ~by_donor_laser


def _count_lasers(setup: Fields) -> int:
    return max(np.size(setup[key]) for key in ("continuous", "alternated", "laser_wavelengths"))


def _alternates(spot: Fields, setup: Fields) -> bool:
    if spot["windows"] or "ALEX" in str(spot["kind"]) or np.any(setup["alternated"]):
        return True
    if _count_lasers(setup) > 1:
        is_pulsed = setup["continuous"] is not None and not setup["continuous"].all()
        if is_pulsed or np.any(setup["modulated"]):
            return True
    return bool(np.any(spot["period"]))  # some converters write 0 for none


def _lasers_of(dyes: Sequence[Any], spot: Fields, setup: Fields, ledger: Ledger) -> list[int]:
    """Number each dye's laser from 1. Lasers and bands are both listed by rising wavelength."""
    n_lasers, n_bands = max([_count_lasers(setup), *spot["windows"]]), max([0, *spot["bands"]])
    if max(n_lasers, n_bands) <= 2:
        return [1, 2]
    bands = [
        next((band for band, ids in spot["bands"].items() if np.isin(dye, ids).any()), usual)
        for usual, dye in enumerate(dyes, 1)
    ]
    if n_lasers == n_bands:
        return bands
    lasers, detected = setup["laser_wavelengths"], setup["band_wavelengths"]
    if np.shape(lasers) == (n_lasers,) and np.shape(detected) == (n_bands,):
        # A dye is excited by the nearest laser below the band in which it shines.
        return [max(int((lasers < detected[band - 1]).sum()), 1) for band in bands]
    ledger.warn(
        f"It has {n_lasers} lasers and {n_bands} bands of detection, and the first laser is taken "
        f"as the donor's. If it is not, convert it again with excitation_wavelengths and "
        "detection_wavelengths."
    )
    return [1, 2]


def _nanotimes(spot: Fields, setup: Fields) -> np.ndarray:
    """Return the nanotimes, less the delay of each detector."""
    nanotimes, delays = spot["nanotimes"].astype(np.int64), setup["delays"]
    if delays is None:
        return nanotimes
    ids = np.arange(delays.size) if setup["ids"] is None else setup["ids"]
    if ids.size != delays.size:
        raise FileFormatError("Its tcspc_offset does not have one value for every detector.")
    ids, delays = ids.ravel(), delays.ravel()
    if len(set(ids)) < len(ids):  # each spot numbers its own detectors
        if np.shape(setup["spots"]) != ids.shape:
            raise FileFormatError(
                "Its detectors share ids. Convert it again with setup/detectors/spot."
            )
        ids, delays = (values[setup["spots"] == spot["number"]] for values in (ids, delays))
    for detector, delay in zip(ids, delays, strict=True):
        nanotimes[spot["detectors"] == detector] -= int(delay)
    return nanotimes


def _phases(spot: Fields) -> np.ndarray:
    if spot["period"].size != 1 or not spot["period"].item() > 0:
        raise FileFormatError("Its alex_period is not one positive number.")
    offset = 0 if spot["offset"] is None else spot["offset"].item()
    return (spot["ticks"].astype(np.int64) - offset) % spot["period"].item()


def _within(phases: np.ndarray, windows: np.ndarray | None) -> np.ndarray:
    inside = np.zeros(len(phases), dtype=bool)
    if windows is not None and windows.size % 2:
        raise FileFormatError("An excitation period is not pairs of start and stop.")
    for start, stop in [] if windows is None else windows.reshape(-1, 2).tolist():
        after, before = phases >= start, phases < stop
        inside |= (after & before) if start <= stop else (after | before)
    return inside
