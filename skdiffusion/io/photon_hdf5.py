"""Photons from Photon-HDF5 files."""

import re
from functools import partial
from typing import Any

import h5py
import numpy as np

from skdiffusion.containers.photons import PhotonTraces, check_rising
from skdiffusion.containers.ragged import Ragged
from skdiffusion.io.errors import FileFormatError, parsing
from skdiffusion.io.hdf5 import member, value_at
from skdiffusion.io.photon_stream import Ledger, PhotonRequest, colours_of, traces_of_stream
from skdiffusion.io.source import Source

_FIELDS = {
    "ticks": "timestamps",
    "unit": "timestamps_specs/timestamps_unit",
    "detectors": "detectors",
    "nanotimes": "nanotimes",
    "kind": "measurement_specs/measurement_type",
    "donor": "measurement_specs/detectors_specs/spectral_ch1",
    "acceptor": "measurement_specs/detectors_specs/spectral_ch2",
    "period": "measurement_specs/alex_period",
    "offset": "measurement_specs/alex_offset",
    "donor_window": "measurement_specs/alex_excitation_period1",
    "acceptor_window": "measurement_specs/alex_excitation_period2",
    "third": "measurement_specs/detectors_specs/spectral_ch3",
    "third_window": "measurement_specs/alex_excitation_period3",
}
_SETUP = {
    "alternated": "setup/excitation_alternated",
    "continuous": "setup/excitation_cw",
    "ids": "setup/detectors/id",
    "delays": "setup/detectors/tcspc_offset",
}
_COLOURS = ("donor", "acceptor", "third")


def read_photon_hdf5(source: Source, request: PhotonRequest, ledger: Ledger) -> PhotonTraces:
    """Read every excitation spot of a file."""
    with parsing("HDF5 file"), source.binary() as stream, h5py.File(stream) as file:
        names = [name for name in file if re.fullmatch(r"photon_data\d*", name)]
        if "Photon-HDF5" not in str(file.attrs.get("format_name")) or not names:
            raise FileFormatError("This HDF5 file is not Photon-HDF5. Convert it with phconvert.")
        spots = [
            {key: value_at(member(file, name), path) for key, path in _FIELDS.items()}
            for name in sorted(names, key=lambda name: (len(name), name))
        ]
        setup = {key: value_at(file, path) for key, path in _SETUP.items()}
    lit = [spot for spot in spots if spot["ticks"] is None or spot["ticks"].size] or spots
    parts = [_spot(spot, setup, request, ledger) for spot in lit]
    # Beside spots with passing molecules, one without any holds only background.
    with_bursts = [part for part in parts if part.background is not None] or parts
    dark = [part for part in parts if not any(part is other for other in with_bursts)]
    ledger.count("photons of spots without bursts", sum(part.values.sum() for part in dark))
    if count := len(spots) - len(with_bursts):
        ledger.warn(f"{count} of {len(spots)} spots show no bursts, and are left out.")
    return PhotonTraces._concatenate(with_bursts)


def _spot(
    spot: dict[str, Any], setup: dict[str, Any], request: PhotonRequest, ledger: Ledger
) -> PhotonTraces:
    for key, value in spot.items():
        if value is None and key in ("ticks", "unit", "detectors"):
            raise FileFormatError(f"It lacks photon_data/{_FIELDS[key]}, which FRET needs.")
        if value is not None and key != "kind" and value.dtype.kind not in "iuf":
            raise FileFormatError(f"photon_data/{_FIELDS[key]} does not hold numbers.")
    ticks, unit = spot["ticks"], spot["unit"]
    per_photon = [spot[key] for key in ("detectors", "nanotimes") if spot[key] is not None]
    if ticks.ndim != 1 or any(item.shape != ticks.shape for item in per_photon):
        raise FileFormatError("Its arrays do not each have one value for every photon.")
    if unit.size != 1 or not 0 < unit.item() < np.inf:
        raise FileFormatError("Its timestamps_unit is not one positive number.")
    check_rising(Ragged([ticks]))
    dyes = [
        spot[dye] if getattr(request, dye) is None else getattr(request, dye)
        for dye in ("donor", "acceptor")
    ]
    is_donor, is_acceptor = colours_of(spot["detectors"], *dyes, ledger)  # type: ignore[call-arg]
    times, kept, checks = ticks * unit.item(), is_donor | is_acceptor, None
    if (phases := _phases(spot, setup)) is not None:
        own, other = map(partial(_window, spot), dyes, _COLOURS)
        by_donor_laser = _within(phases, own)
        by_acceptor_laser = _within(phases, other) & ~by_donor_laser
        ledger.count("photons under acceptor excitation", (kept & by_acceptor_laser).sum())
        ledger.count(
            "photons between excitations", (kept & ~by_donor_laser & ~by_acceptor_laser).sum()
        )
        kept &= by_donor_laser
        checks = times[by_acceptor_laser & is_acceptor] if by_acceptor_laser.any() else None
    ledger.notes.append(
        f"Under donor excitation there are {(kept & is_acceptor).sum():,} acceptor and "
        f"{(kept & is_donor).sum():,} donor photons."
    )
    return traces_of_stream(times[kept], is_acceptor[kept], request, ledger, checks)


def _window(spot: dict[str, Any], detectors: Any, usual: str) -> np.ndarray | None:
    """Return when a dye's laser is on. With three colours, its detectors tell which that is."""
    if spot["third_window"] is not None:
        seen = (
            name
            for name in _COLOURS
            if spot[name] is not None and np.isin(detectors, spot[name]).any()
        )
        usual = next(seen, usual)
    return spot[f"{usual}_window"]


def _alternates(spot: dict[str, Any], setup: dict[str, Any]) -> bool:
    lasers = setup["continuous"]
    is_interleaved = lasers is not None and lasers.size > 1 and not lasers.all()
    is_stated = spot["donor_window"] is not None or spot["period"] is not None
    return bool(
        is_stated or is_interleaved or np.any(setup["alternated"]) or "ALEX" in str(spot["kind"])
    )


def _nanotimes(spot: dict[str, Any], setup: dict[str, Any]) -> np.ndarray:
    """Return the nanotimes, less the delay of each detector."""
    nanotimes, delays = spot["nanotimes"].astype(np.int64), setup["delays"]
    if delays is None:
        return nanotimes
    ids = np.arange(delays.size) if setup["ids"] is None else setup["ids"]
    if ids.size != delays.size:
        raise FileFormatError("Its tcspc_offset does not have one value for every detector.")
    for detector, delay in zip(ids.ravel(), delays.ravel(), strict=True):
        nanotimes[spot["detectors"] == detector] -= int(delay)
    return nanotimes


def _phases(spot: dict[str, Any], setup: dict[str, Any]) -> np.ndarray | None:
    """Return where in the cycle of alternating lasers each photon came; None with one laser."""
    kind = str(spot["kind"])
    if not _alternates(spot, setup):
        return None
    is_pulsed = "nsALEX" in kind or spot["period"] is None
    if spot["donor_window"] is None or (is_pulsed and spot["nanotimes"] is None):
        raise FileFormatError(
            "Its lasers alternate, but it does not say when, so FRET photons cannot be told from "
            "the others. Convert it again with the excitation periods."
        )
    if is_pulsed:
        return _nanotimes(spot, setup)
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
