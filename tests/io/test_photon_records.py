"""Raw files of photon counters, and bursts in two lines each."""

import gzip
import struct
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import skdiffusion as sd
from skdiffusion.app.cli import main
from tests.io.files import write_photon_hdf5

pytestmark = pytest.mark.filterwarnings("error::skdiffusion.DataWarning")
TICK = 5e-8
DETECTORS = np.tile([0, 0, 1, 2], 25)
DYES = {"donor": [0], "acceptor": [1, 2]}


@pytest.fixture
def _tttrlib():
    pytest.importorskip("tttrlib")


def spc(detectors=DETECTORS):
    """A photon at tick 7 after each overflow of the clock."""
    records = 1 << 30 | 100 << 16 | detectors << 12 | 7
    return np.append(1 << 31 | round(TICK * 1e10), records).astype("<u4").tobytes()


def ptu(detectors=DETECTORS):
    """The same as a HydraHarp's records, with a marker at the end."""
    overflows = np.full(len(detectors), 1 << 31 | 63 << 25 | 4)
    records = np.column_stack([overflows, detectors << 25 | 100 << 10 | 7])
    records = np.append(records, 1 << 31 | 1 << 25 | 9).astype("<u4")
    tags = {
        "TTResultFormat_TTTRRecType": 0x01010304,
        "TTResultFormat_BitsPerRecord": 32,
        "TTResult_NumberOfRecords": len(records),
        "MeasDesc_BinningFactor": 1,
        "MeasDesc_GlobalResolution": TICK,
        "MeasDesc_Resolution": 1e-11,
    }
    header = b"PQTTTR\0\0" + b"1.0.00\0\0"
    for name, value in tags.items():
        form, kind = ("d", 0x20000008) if isinstance(value, float) else ("q", 0x10000008)
        header += struct.pack(f"<32siI{form}", name.encode(), -1, kind, value)
    return header + struct.pack("<32siIq", b"Header_End", -1, 0xFFFF0008, 0) + records.tobytes()


@pytest.mark.usefixtures("_tttrlib")
@pytest.mark.parametrize(
    ("name", "content", "left_out"),
    [
        ("a.spc", spc(), {}),
        ("a.ptu", ptu(), {"markers": 1}),
        ("µ.spc.gz", gzip.compress(spc()), {}),
    ],
    ids=["spc", "ptu", "gzipped"],
)
def test_naming_the_detectors(name, content, left_out, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(sd.FileFormatError, match=r"0 \(50 photons\), 1 \(25.*Give donor="):
        sd.read_photons(tmp_path)
    X = sd.read_photons(tmp_path, **DYES)
    assert (X.values.sum(axis=0).tolist(), X.left_out) == ([50, 50], left_out)
    assert_allclose(np.diff(X.times[0]), 4096 * TICK)


@pytest.mark.usefixtures("_tttrlib")
def test_two_detectors_are_guessed_aloud(tmp_path):
    (path := tmp_path / "a.spc").write_bytes(spc(np.tile([3, 3, 8], 10)))
    with pytest.warns(sd.DataWarning, match="Detector 3 is taken as donor"):
        assert sd.read_photons(path).values.sum(axis=0).tolist() == [20, 10]
    assert sd.read_photons(path, donor=[8], acceptor=[3]).values.sum(axis=0).tolist() == [10, 20]
    with pytest.raises(sd.FileFormatError, match="Use read_photons"):
        sd.read_tracks(path)


@pytest.mark.usefixtures("_tttrlib")
def test_info_lists_the_detectors(tmp_path, capsys):
    (tmp_path / "a.ptu").write_bytes(ptu())
    assert main(["info", str(tmp_path)]) == 0
    assert "detector 2 25 photons" in " ".join(capsys.readouterr().out.split())
    assert main(["info", str(tmp_path), "--donor", "0", "--acceptor", "2"]) == 0
    assert "50 donor and 25 acceptor" in " ".join(capsys.readouterr().out.split())


@pytest.mark.usefixtures("_tttrlib")
@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.ptu", ptu()[:100], "header has no end"),
        ("a.ptu", ptu()[:-40], "191 of 201 records"),
        ("a.ptu", ptu()[:-40] + bytes(40), "empty records"),
        ("a.spc", spc() + struct.pack("<I", 100 << 16 | 2), "runs backwards"),
        ("a.ptu", ptu()[:16] + bytes(range(240)) + ptu()[256:], "damaged"),
        ("a.ht3", b"HydraHarp".ljust(500, b"\0"), "header is not whole"),
        ("a.spc", spc()[:-1], "inside a record"),
        ("a.spc", b"1,2,3\n", "phconvert"),
    ],
    ids=range(8),
)
def test_damaged_files(name, content, message, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(sd.FileFormatError, match=message):
        sd.read_photons(tmp_path, **DYES)


def test_the_extra_is_named_and_a_converted_file_needs_none(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "tttrlib", None)
    (tmp_path / "a.ptu").write_bytes(ptu())
    with pytest.raises(sd.FileFormatError, match=r"skdiffusion\[photons\]"):
        sd.read_photons(tmp_path)
    write_photon_hdf5(tmp_path / "a.hdf5", np.arange(100), DETECTORS)
    with pytest.warns(sd.DataWarning, match="read in its place"):
        assert len(sd.read_photons(tmp_path, **DYES).values) == 100


BURSTS = "100 130 170 220 230\n0 1 1 0 0\n900 950\n1 0\n"


@pytest.mark.parametrize("text", [BURSTS, BURSTS.replace(" ", ","), f"# ticks\n\n{BURSTS}\n"])
def test_bursts_in_two_lines(text, tmp_path):
    (path := tmp_path / "a.txt").write_text(text)
    with pytest.raises(sd.FileFormatError, match="Give time_unit="):
        sd.read_photons(path)
    X = sd.read_photons(path, time_unit=TICK)
    assert X.counts.sums().tolist() == [[3, 2], [1, 1]]
    assert_allclose(X.times[1], [900 * TICK, 950 * TICK])


def test_faults_in_two_lines(tmp_path):
    path = tmp_path / "a.txt"
    for rest, message in [("990 995\n1\n", "has 1 detectors"), ("990 x\n1 0\n", "Line 5 holds")]:
        path.write_text(BURSTS + rest)
        with pytest.raises(sd.FileFormatError, match=message):
            sd.read_photons(path, time_unit=TICK)
    path.write_text(BURSTS + "990 995\n2 0\n")
    with pytest.raises(sd.FileFormatError, match="Give donor="):
        sd.read_photons(path, time_unit=TICK)
    X = sd.read_photons(path, time_unit=TICK, donor=[0], acceptor=[1])
    assert (len(X), X.left_out) == (3, {"photons of other detectors": 1})


@pytest.mark.usefixtures("_tttrlib")
@pytest.mark.parametrize(
    ("name", "count"), [("sm_dna_m002.spc", 179_790), ("rh110.ht3", 181_023), ("beads.ptu", 73_787)]
)
def test_public_records(name, count, samples):
    dyes = {"donor": [0, 2, 4, 6, 8], "acceptor": [1, 3, 5, 7, 9]}
    assert len(sd.read_photons(samples / "photon_raw" / name, bursts=False, **dyes).values) == count


def test_public_bursts(samples):
    X = sd.read_photons(samples / "photon_raw/h2mm_bursts.txt", time_unit=TICK)
    assert (len(X), len(X.values)) == (4468, 239_701)
