"""Lasers, spots and files of photons; and each message's remedy, followed to E = 0.3."""

import h5py
import numpy as np
import pytest

import skdiffusion as sd
from tests.io.test_silent_faults import STREAM, efficiency, photon_file

pytestmark = pytest.mark.filterwarnings("error::skdiffusion.DataWarning")
COLOURS = STREAM["detectors"]
BACKGROUND = 100_000 * np.arange(5000) + 7
DARK = {"timestamps": BACKGROUND, "detectors": np.ones(5000, int)}


def windows(count):
    return {f"specs/alex_excitation_period{n + 1}": [100 * n, 100 * n + 100] for n in range(count)}


def bands(count):
    return {f"specs/detectors_specs/spectral_ch{n + 1}": [n] for n in range(count)}


def alternating(n_lasers=2, laser=0, donor=0):
    """Under one laser E is 0.3. Under the others only the acceptor shines."""
    phases = np.tile(100 * np.arange(n_lasers) + 50, (1000, 1))
    detectors = np.where(np.arange(n_lasers) == laser, COLOURS[:, None], 1) + donor
    ticks = STREAM["timestamps"][:, None] + phases
    return {
        "timestamps": ticks.ravel(),
        "detectors": detectors.ravel(),
        "nanotimes": phases.ravel(),
    }


def bursts(size=100):
    inside = (20_000_000 * np.arange(20)[:, None] + 500 * np.arange(size)).ravel()
    ticks = np.sort(np.append(BACKGROUND, inside))
    return {"timestamps": ticks, "detectors": (np.arange(len(ticks)) % 10 < 3) * 1}


@pytest.mark.parametrize(
    "setup",
    [
        {"excitation_alternated": [1, 1]},
        {"excitation_cw": [0, 0]},
        {"excitation_wavelengths": [532e-9, 640e-9], "modulated_excitation": 1},
    ],
)
def test_adding_the_excitation_periods(setup, tmp_path):
    spot = alternating()
    del spot["nanotimes"]
    with pytest.raises(sd.FileFormatError, match="alex_excitation_period1 and alex_period"):
        efficiency(photon_file(tmp_path / "a", [spot], **setup))
    spot |= windows(1) | {"specs/alex_period": 1000}
    assert efficiency(photon_file(tmp_path / "a", [spot], **setup)) == 0.3


def test_two_lasers_said_not_to_alternate(tmp_path):
    with pytest.warns(sd.DataWarning, match="several lasers"):
        efficiency(photon_file(tmp_path / "a", [alternating()], excitation_cw=[1, 1]))
    spot = alternating() | windows(1) | {"specs/alex_period": 1000}
    assert efficiency(photon_file(tmp_path / "a", [spot], excitation_cw=[1, 1])) == 0.3


def test_a_period_of_zero_is_no_alternation(tmp_path):
    assert efficiency(photon_file(tmp_path / "a", [STREAM | {"specs/alex_period": 0}])) == 0.3


@pytest.mark.parametrize("count", [3, 4])
def test_choosing_a_pair_among_more_colours(count, tmp_path):
    spot = alternating(count, count - 2, count - 2) | windows(count) | bands(count)
    spot["detectors"][0] = 0
    path = photon_file(tmp_path / "a", [spot])
    with pytest.warns(sd.DataWarning, match="Give donor and acceptor"):
        efficiency(path)
    assert efficiency(path, donor=[count - 2], acceptor=[count - 1]) == 0.3


def test_wavelengths_tell_which_laser_is_the_donors(tmp_path):
    spot = alternating(3, laser=1) | windows(3)
    with pytest.warns(sd.DataWarning, match="excitation_wavelengths and detection_wavelengths"):
        efficiency(photon_file(tmp_path / "a", [spot]))
    setup = {"excitation_wavelengths": [488, 532, 640], "detection_wavelengths": [580, 680]}
    assert efficiency(photon_file(tmp_path / "a", [spot], **setup)) == 0.3


def test_spots_that_share_detector_ids_have_their_own_delays(tmp_path):
    spots = [alternating() | windows(2) for _ in range(2)]
    spots[1]["nanotimes"] += 100 * spots[1]["detectors"]
    setup = {"detectors__id": [0, 1, 0, 1], "detectors__tcspc_offset": [0, 0, 0, 100]}
    with pytest.raises(sd.FileFormatError, match="setup/detectors/spot"):
        efficiency(photon_file(tmp_path / "a", spots, **setup))
    setup["detectors__spot"] = [0, 0, 1, 1]
    assert efficiency(photon_file(tmp_path / "a", spots, **setup)) == 0.3


@pytest.mark.parametrize("search", ["auto", True])
def test_dark_and_empty_spots_are_counted_and_left_out(search, tmp_path):
    spots = [DARK, bursts(), {name: values[:0] for name, values in DARK.items()}]
    with pytest.warns(sd.DataWarning, match="2 of 3 spots"):
        X = sd.read_photons(photon_file(tmp_path / "a", spots), bursts=search)
    assert X.values[:, 1].mean() == pytest.approx(0.3, abs=0.02)
    assert len(X.values) + sum(X.left_out.values()) == 12_000


def test_a_file_without_bursts_is_not_pooled_with_bursts(tmp_path):
    paths = [photon_file(tmp_path / "a", [STREAM]), photon_file(tmp_path / "b", [bursts()])]
    with pytest.warns(sd.DataWarning, match="read it on its own"):
        X = sd.read_photons(paths)
    assert (len(X), X.left_out["photons of files without bursts"]) == (20, 1000)
    assert efficiency(paths[0]) == 0.3


@pytest.mark.parametrize(
    ("refused", "remedy"),
    [
        ({"burst_threshold": 1e4}, {"burst_threshold": 6}),
        ({"min_burst_photons": 500}, {"min_burst_photons": 50}),
        ({"min_burst_photons": 500}, {"bursts": False}),
        ({"donor": [5], "acceptor": [6], "bursts": False}, {"donor": [0], "acceptor": [1]}),
        ({"dt": 0.001}, {"dt": None}),
    ],
)
def test_remedies_for_a_stream(refused, remedy, tmp_path):
    path, options = photon_file(tmp_path / "a", [bursts()]), {"bursts": True} | refused
    with pytest.raises(sd.FileFormatError, match=next(iter(remedy))):
        efficiency(path, **options)
    assert efficiency(path, **options | remedy) == pytest.approx(0.3, abs=0.02)


def test_installing_the_filter(tmp_path):
    plugin = pytest.importorskip("hdf5plugin")
    path = photon_file(tmp_path / "a", [{"detectors": COLOURS}])
    with h5py.File(path, "a") as file:
        file["photon_data0"].create_dataset("timestamps", data=np.arange(1000), **plugin.Blosc())
    assert efficiency(path) == 0.3


def photons(header, row, times=range(10)):
    return "\n".join(
        [header, *(row.format(t, c) for t, c in zip(times, COLOURS, strict=False)), ""]
    )


@pytest.mark.parametrize(
    ("text", "message", "remedy"),
    [
        ("donor,acceptor\n7,3\n", "dt=", {"dt": 0.1}),
        ("0.1 7 3\n0.2 7 3\n", "time_unit=", {"time_unit": "s"}),
        ("100 7 3\n200 7 3\n", "time_unit", {"time_unit": "ms"}),
        ("1 7 3\n2 7 3\n", "or dt", {"dt": 0.1}),
        (
            "t [s],a,b\n0.1,7,3\n0.2,7,3\n",
            "columns=",
            {"columns": ["time", "donor", "acceptor"], "time_unit": "s"},
        ),
        (photons("time,is_acceptor", "{},{}"), "time_unit=", {"time_unit": "us"}),
        (photons("t [s],detector", "{},{}"), "donor= and", {"donor": [0], "acceptor": [1]}),
    ],
)
def test_remedies_that_are_arguments(text, message, remedy, tmp_path):
    (path := tmp_path / "a").write_text(text)
    with pytest.raises((sd.FileFormatError, sd.DataWarning), match=message):
        efficiency(path)
    assert (efficiency(path, **remedy), sd.read_photons(path, **remedy).dt or 0.1) == (0.3, 0.1)


BINS = "t [s],donor,acceptor\n1,7,3\n2,7,3\n"
SINGLE = photons("t [s],is_acceptor", "{},{}")
NAMED = SINGLE.replace("is_acceptor", "channel").replace(",0", ",donor").replace(",1", ",acceptor")


@pytest.mark.parametrize(
    ("text", "message", "mended"),
    [
        (BINS + "3,,3\n", "Fill it in", BINS + "3,7,3\n"),
        (BINS + "4,7,3\n", "every bin in order", BINS + "3,7,3\n4,7,3\n"),
        (
            BINS + "1,7,3\n2,7,3\n",
            "'trace' column",
            "trace,t [s],donor,acceptor\na,1,7,3\na,2,7,3\nb,1,7,3\nb,2,7,3\n",
        ),
        (BINS.replace("7", "6.5"), "raw counts", BINS),
        (NAMED.replace("9,donor", "9,blue"), "'donor' and 'acceptor'", NAMED),
        (photons("t [s],is_acceptor", "{},{}", range(10, 0, -1)), "Sort the photons", SINGLE),
    ],
)
def test_remedies_that_mend_the_table(text, message, mended, tmp_path):
    (path := tmp_path / "a").write_text(text)
    with pytest.raises(sd.FileFormatError, match=message):
        efficiency(path)
    path.write_text(mended)
    assert efficiency(path) == 0.3


def test_deleting_uneven_times_of_bins(tmp_path):
    (path := tmp_path / "a").write_text(BINS + "3,7,3\n4,7,3\n5.6,7,3\n8,7,3\n")
    with pytest.raises(sd.FileFormatError, match="delete the column of times"):
        efficiency(path)
    path.write_text("donor,acceptor\n" + "7,3\n" * 6)
    assert efficiency(path, dt=1) == 0.3


def test_photons_given_as_tracks(tmp_path):
    with pytest.raises(sd.FileFormatError, match="Use read_photons"):
        sd.read_tracks(path := photon_file(tmp_path / "a", [STREAM]))
    assert efficiency(path) == 0.3


def test_bringing_bins_to_one_width(tmp_path):
    (tmp_path / "a.csv").write_text(BINS)
    (tmp_path / "b.csv").write_text(BINS.replace("2,7", "3,7"))
    with pytest.raises(ValueError, match="PhotonBinner"):
        sd.read_photons(tmp_path)
    parts = [sd.PhotonBinner(2.0).fit_transform(sd.read_photons(x)) for x in tmp_path.iterdir()]
    X = sd.PhotonTraces([trace for part in parts for trace in part], dt=2.0)
    assert X.values.sum(axis=0).tolist() == [28, 12]


def test_converting_a_file_and_leaving_out_an_empty_one(tmp_path):
    paths = [photon_file(tmp_path / name, [STREAM]) for name in "ab"]
    with h5py.File(paths[1], "a") as file:
        del file.attrs["format_name"]
    with pytest.raises(sd.FileFormatError, match=r"b: .*Convert it with phconvert"):
        efficiency(paths)
    assert efficiency([paths[0], photon_file(paths[1], [STREAM])]) == 0.3
    photon_file(paths[1], [{name: values[:0] for name, values in DARK.items()}])
    with pytest.raises(sd.FileFormatError, match=r"b: .*Leave it out"):
        efficiency(paths)
    assert efficiency(paths[:1]) == 0.3
