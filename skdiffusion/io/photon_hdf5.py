"""Photons from Photon-HDF5 files."""

import re
from typing import Any

import h5py
import numpy as np

from skdiffusion.containers.photons import PhotonTraces, check_rising
from skdiffusion.containers.ragged import Ragged
from skdiffusion.io.errors import FileFormatError, parsing
from skdiffusion.io.hdf5 import member, value_at
from skdiffusion.io.ledger import Ledger
from skdiffusion.io.notes import Advice
from skdiffusion.io.photon_lasers import Fields, excitations
from skdiffusion.io.photon_stream import (
    NoBurstsError,
    colours_of,
    traces_of_stream,
)
from skdiffusion.io.source import Source
from skdiffusion.io.trace_request import TraceRequest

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
}
_NUMBERED = {
    "windows": ("measurement_specs", "alex_excitation_period"),
    "bands": ("measurement_specs/detectors_specs", "spectral_ch"),
}
_SETUP = {
    "alternated": "excitation_alternated",
    "continuous": "excitation_cw",
    "modulated": "modulated_excitation",
    "laser_wavelengths": "excitation_wavelengths",
    "band_wavelengths": "detection_wavelengths",
    "ids": "detectors/id",
    "spots": "detectors/spot",
    "delays": "detectors/tcspc_offset",
}


def read_photon_hdf5(source: Source, request: TraceRequest, ledger: Ledger) -> PhotonTraces:
    """Read every excitation spot of a file."""
    with parsing("HDF5 file"), source.binary() as stream, h5py.File(stream) as file:
        names = [name for name in file if re.fullmatch(r"photon_data\d*", name)]
        if "Photon-HDF5" not in str(file.attrs.get("format_name")) or not names:
            raise FileFormatError("This HDF5 file is not Photon-HDF5. Convert it with phconvert.")
        spots = [_fields(file, name) for name in sorted(names, key=lambda name: (len(name), name))]
        setup = {key: _numbers(file, f"setup/{path}") for key, path in _SETUP.items()}
    parts, refusals = [], []
    for spot in spots:
        if spot["ticks"] is None or spot["ticks"].size:
            try:
                parts.append(_spot(spot, setup, request, ledger))
            except NoBurstsError as error:
                refusals.append(error)
    if not parts:
        raise refusals[0] if refusals else FileFormatError("It holds no photons. Leave it out.")
    # Beside spots with passing molecules, one without any holds only background.
    lit = [part for part in parts if part.background is not None] or parts
    ledger.count("photons of spots without bursts", _count(parts) - _count(lit))
    if count := len(spots) - len(lit):
        ledger.warn(f"{count} of {len(spots)} spots show no bursts, and are left out.")
    return PhotonTraces._concatenate(lit)


def _count(parts: list[PhotonTraces]) -> int:
    return sum(part.values.sum() for part in parts)


def _numbers(group: Any, path: str) -> np.ndarray | None:
    """Return an optional field; text in it, such as "unknown", says nothing."""
    values = value_at(group, path)
    return values if values is not None and values.dtype.kind in "biuf" else None


def _fields(file: Any, name: str) -> Fields:
    group = member(file, name)
    spot: Fields = {key: value_at(group, path) for key, path in _FIELDS.items()}
    spot["number"] = int(name.removeprefix("photon_data") or 0)
    for key, (path, stem) in _NUMBERED.items():
        matches = (re.fullmatch(rf"{stem}(\d+)", item) for item in member(group, path) or ())
        found = {int(x[1]): _numbers(group, f"{path}/{x[0]}") for x in matches if x}
        spot[key] = {number: values for number, values in found.items() if values is not None}
    return spot


def _spot(spot: Fields, setup: Fields, request: TraceRequest, ledger: Ledger) -> PhotonTraces:
    for key in _FIELDS:
        value = spot[key]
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
    if len(spot["bands"]) > 2 and request.donor is None and request.acceptor is None:
        bands = ", ".join(str(ids.ravel().tolist()) for ids in spot["bands"].values())
        ledger.warn(
            Advice(
                f"Its detectors see the colours {bands}, and the first two are taken as the dyes.",
                "Give {donor} and {acceptor} to choose.",
            ),
            "donor",
        )
    if (lasers := excitations(spot, setup, dyes, ledger)) is not None:
        by_donor_laser, by_acceptor_laser = lasers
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
