"""Camera traces in each layout, told apart from counts; and each message's remedy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skdiffusion as sd
from skdiffusion.app.cli import main
from skdiffusion.io.traces import read_traces
from tests.io.camera import camera_trace

pytestmark = pytest.mark.filterwarnings("error::skdiffusion.DataWarning")
TIMES = 0.1 * np.arange(100)


def trace(seed=0, **options):
    return camera_trace(np.random.default_rng(seed), 100, noise=0.03, **options)[0].round(2)


def write(path, header, *columns, separator="\t"):
    np.savetxt(path, np.column_stack(columns), "%.8g", separator, header=header, comments="")
    return path


def kinsoft(path, channels):
    return write(path, "%t (s)\tIdd (a.u.)\tIda (a.u.)\tIaa (a.u.)", TIMES, channels)


def deepfret(path, line, channels, background=0.0):
    names = [f"{x}-{kind}" for kind in ("bg", "rw") for x in ("D-Dexc", "A-Dexc", "A-Aexc")]
    header = f"Exported by DeepFRET\nDate: 2021-03-04, 10:20\nFRET pair #3\n{line}\n\n"
    backgrounds = np.full((100, 3), background)
    return write(path, header + "\t".join(names), backgrounds, channels + backgrounds)


def test_a_folder_accounts_for_every_frame_and_molecule(tmp_path):
    lives = [{}, {"donor_life": 60}, {"acceptor_life": 40}, {"donor_life": 0}, {"acceptor_life": 0}]
    for number, life in enumerate(lives):
        kinsoft(tmp_path / f"trace_{number}.txt", trace(number, **life))
    (tmp_path / "rates.txt").write_text("0 1.5 0\n0.5 0 2\n0 1 0\n")
    (tmp_path / "readme.txt").write_text("Measured on a Monday.\n")
    with pytest.warns(sd.DataWarning, match="from rates.txt, readme.txt"):
        X = sd.read_intensities(tmp_path)
    assert (X.lengths.tolist(), X.dt) == ([100, 59, 39], 0.1)
    assert_array_equal(X[1], trace(1, donor_life=60)[:59, :2])
    assert X.left_out == {
        "frames after the donor bleached": 41,
        "frames after the acceptor bleached": 61,
        "dark traces": 1,
        "frames of dark traces": 100,
        "donor-only traces": 1,
        "frames of donor-only traces": 100,
    }
    stoichiometry = X.alternation[:, :2].sum(axis=1) / X.alternation.sum(axis=1)
    assert_allclose(stoichiometry, [0.5, 0.5, 0.5, 0, 1], atol=0.03)
    whole = sd.read_intensities(tmp_path / "trace_*", cut_bleaching=False)
    assert (whole.lengths.tolist(), whole.left_out) == ([100] * 5, {})


@pytest.mark.parametrize(
    ("line", "n_frames"),
    [
        ("Bleaches at 28", 28),
        ("Donor bleaches at: 70 - Acceptor bleaches at: 31", 31),
        ("Donor bleaches at: None - Acceptor bleaches at: 31", 31),
        ("Bleaches at None", 79),
    ],
)
def test_deepfret(line, n_frames, tmp_path):
    path = deepfret(tmp_path / "a.txt", line, channels := trace(donor_life=80), 250.0)
    with pytest.raises(sd.FileFormatError, match="Give dt="):
        sd.read_intensities(path)
    assert_allclose(sd.read_intensities(path, dt=0.1)[0], channels[:n_frames, :2])


def test_a_third_channel_of_nan_and_backgrounds_already_subtracted(tmp_path):
    path = deepfret(tmp_path / "a.txt", "", trace() * [1, 1, np.nan])
    assert sd.read_intensities(path, dt=1).alternation is None
    write(path, "Dem-Dexc   Aem-Dexc   D-Dexc-bg.", trace()[:, :2], np.full(100, 250))
    assert_array_equal(sd.read_intensities(path, dt=1)[0], trace()[:, :2])


def test_tables_without_a_header_and_with_several_traces(tmp_path):
    write(tmp_path / "a.dat", "", TIMES, trace()[:, :2], separator="   ")
    X = sd.read_intensities(tmp_path)
    assert (X.dt, X.alternation) == (0.1, None)
    assert "taken as seconds" in X.provenance[0].notes[-1]
    both = np.stack([trace(), trace(1, donor_life=50)], axis=1).reshape(-1, 3)
    ids, frames = np.tile([7, 3], 100), np.arange(200) // 2
    path = write(tmp_path / "b", "molecule\tframe\tdonor\tacceptor\tdirect", ids, frames, both)
    assert sd.read_intensities(path, dt=0.1).lengths.tolist() == [100, 49]


def test_arrays_and_their_remedies(tmp_path):
    donor, acceptor, _ = np.vstack([trace(), trace(1, acceptor_life=50)]).T
    arrays = {"donor": donor, "acceptor": acceptor, "lengths": [100, 100], "dt": np.float32(0.1)}
    faults = {
        "add up": {"lengths": [100, 99]},
        "whole numbers": {"lengths": [300, -100]},
        "differ in length": {"donor": donor[1:]},
        "one positive number": {"dt": [0.1, 0.2]},
        "no number for the donor": {"donor": donor * np.nan},
        "Save them end to end": dict.fromkeys(["donor", "acceptor"], np.ones((2, 100))),
        "never loaded": dict.fromkeys(arrays, np.array([None])),
    }
    for message, fault in faults.items():
        np.savez(tmp_path / "a.npz", **arrays | fault)
        with pytest.raises(sd.FileFormatError, match=message):
            sd.read_intensities(tmp_path)
    np.savez(tmp_path / "a.npz", **arrays)
    X = sd.read_intensities(tmp_path)
    assert (X.lengths.tolist(), X.dt) == ([100, 49], 0.1)


def test_a_sample_without_an_acceptor_is_kept_with_a_warning(tmp_path):
    for number in range(3):
        channels = trace(number, acceptor_life=0, donor_life=70, leakage=0.05)
        write(tmp_path / f"{number}.dat", "", TIMES, channels[:, :2])
    with pytest.warns(sd.DataWarning, match="No trace shows an acceptor.*order of the columns"):
        assert sd.read_intensities(tmp_path).lengths.tolist() == [69] * 3
    X = sd.read_intensities(tmp_path, columns=["time", "acceptor", "donor"])
    assert X.values[:, 1].mean() == pytest.approx(950, abs=20)


def test_a_low_efficiency_that_the_acceptors_laser_vouches_for(tmp_path):
    kinsoft(tmp_path / "a.txt", trace(efficiencies=(0.05, 0.1)))
    kinsoft(tmp_path / "b.txt", trace(acceptor_life=0))
    X = sd.read_intensities(tmp_path)
    assert (len(X), X.left_out["donor-only traces"]) == (1, 1)


@pytest.mark.parametrize(
    ("header", "times", "life", "message", "remedy"),
    [
        ("", TIMES, 0, "cut_bleaching=False", {"cut_bleaching": False}),
        ("", np.arange(100), 100, "Give dt=", {"dt": 0.1}),
        ("", 100 * np.arange(100), 100, "taken as ms", {"time_unit": "ms"}),
        ("time\tdonor\tacceptor", 100 * np.arange(100), 100, "time_unit=", {"time_unit": "ms"}),
        ("s\tone\ttwo", TIMES, 100, "Name the columns", {"columns": ["time", "donor", "acceptor"]}),
    ],
)
def test_remedies_that_are_arguments(header, times, life, message, remedy, tmp_path):
    path = write(tmp_path / "a", header, times, trace(donor_life=life)[:, :2])
    with pytest.raises((sd.FileFormatError, sd.DataWarning), match=message):
        sd.read_intensities(path)
    X = sd.read_intensities(path, **remedy)
    assert (X.lengths.tolist(), X.dt) == ([100], 0.1)


def test_missing_frames_and_numbers(tmp_path):
    path, rows = tmp_path / "a", "frame,donor,acceptor,direct\n0,7.5,3,9\n1,7,3,9\n"
    for last, message in [("3,7,3,9\n", "every bin in order"), ("2,7,3,\n", "Fill it in")]:
        path.write_text(rows + last)
        with pytest.raises(sd.FileFormatError, match=message):
            sd.read_intensities(path, dt=1)
    path.write_text(rows + "2,7,3,9\n")
    assert sd.read_intensities(path, dt=1).lengths.tolist() == [3]
    path.write_text("donor,acceptor\n7.5,3\nNaN,NaN\n7,3\n")
    assert sd.read_intensities(path, dt=1).left_out == {"empty rows": 1}


def test_files_of_different_intervals_or_of_photons(tmp_path):
    paths = [write(tmp_path / f"{n}.dat", "", n * TIMES, trace()[:, :2]) for n in (1, 2)]
    with pytest.raises(sd.FileFormatError, match=r"2\.dat.*1\.dat.*separately"):
        sd.read_intensities(paths)
    assert [sd.read_intensities(path).dt for path in paths] == [0.1, 0.2]
    paths[0].write_text("t [s],is_acceptor\n1,0\n2,1\n")
    with pytest.raises(sd.FileFormatError, match="use read_photons"):
        sd.read_intensities(paths[0])
    assert len(sd.read_photons(paths[0])) == 1


def counts(brightness, efficiency):
    shares = np.column_stack([1 - efficiency, efficiency])
    return np.random.default_rng(0).poisson(np.reshape(brightness, (-1, 1)) * shares)


RANDOM = np.random.default_rng(1)
SLOW, FAST = np.repeat(RANDOM.choice([0.3, 0.7], 100), 10), RANDOM.choice([0.2, 0.8], 1000)
STEADY = counts(50, SLOW)


@pytest.mark.parametrize(
    ("values", "unit", "is_counted"),
    [
        (STEADY, "", True),
        (STEADY, " (a.u.)", True),
        (counts(0.5, SLOW), "", True),
        (counts(5000, FAST), "", True),
        (counts(RANDOM.exponential(200, 1000), SLOW), "", True),
        (counts(RANDOM.exponential(200, 1000), FAST), "", True),
        (STEADY[:20], " (a.u.)", False),
        (STEADY * 20, "", False),
        (np.rint(RANDOM.normal(counts(500, SLOW), 25)), "", False),
        (np.rint(counts(5000, np.full(1000, 0.4)) / 20), "", False),
    ],
)
def test_whole_numbers_are_told_apart_by_noise_and_unit(values, unit, is_counted, tmp_path):
    path = write(tmp_path / "a", f"Idd{unit}\tIda{unit}", values)
    assert isinstance(read_traces(path, dt=1), sd.PhotonTraces) == is_counted
    assert_array_equal(read_traces(path, dt=1, kind="photons")[0], values)
    X = sd.read_intensities(path, dt=1, cut_bleaching=False)
    assert any("may be photon counts" in note for note in X.provenance[0].notes) == is_counted
    if not is_counted:
        with pytest.raises(sd.FileFormatError, match=r"use read_intensities.*kind='photons'"):
            sd.read_photons(path, dt=1)


def test_files_are_judged_together(tmp_path):
    for number, values in enumerate(np.split(4 * STEADY, 40)):
        path = write(tmp_path / f"{number}.txt", "donor\tacceptor", values)
    assert isinstance(read_traces(path, dt=1), sd.PhotonTraces)
    assert isinstance(read_traces(tmp_path, dt=1), sd.IntensityTraces)


@pytest.mark.parametrize(
    ("scale", "option"),
    [(1, {"cut_bleaching": False}), (1.5, {"donor": [0]}), (1.5, {"bursts": False})],
)
def test_options_of_the_other_kind_are_refused(scale, option, tmp_path):
    path = write(tmp_path / "a", "donor\tacceptor", scale * STEADY)
    with pytest.raises(sd.FileFormatError, match=f"{next(iter(option))} does not apply"):
        read_traces(path, dt=1, **option)
    defaults = {"cut_bleaching": True, "donor": None, "bursts": "auto", "burst_threshold": 6.0}
    assert len(read_traces(path, dt=1, **defaults).values) == 1000


def test_info(tmp_path, capsys):
    kinsoft(tmp_path / "a.txt", trace(donor_life=60))
    kinsoft(tmp_path / "b.txt", trace(donor_life=0))
    np.savez(tmp_path / "c.npz", donor=trace()[:, 0], acceptor=trace()[:, 1], dt=0.1)
    (tmp_path / "readme.txt").write_text("Measured on a Monday.\n")
    assert main(["info", str(tmp_path)]) == 0
    text = " ".join(capsys.readouterr().out.split())
    for part in ("41 frames after the donor", "is dark", "100, of 0.1 s", "Passed over"):
        assert part in text
    path = str(deepfret(tmp_path / "d.txt", "Bleaches at 28", trace()))
    assert main(["info", path]) == 1
    assert "--dt" in "".join(capsys.readouterr())
    assert main(["info", path, "--dt", "0.1"]) == 0


@pytest.mark.parametrize(
    ("name", "n_traces", "n_frames"),
    [
        ("fret_camera/ha_trace.dat", 1, 120),
        ("fret_camera/deepfret_trace.txt", 1, 28),
        ("fret_camera/kinsoft/test1.npz", 100, 120_230),
        ("fret_camera/kinsoft/test2.npz", 100, 118_303),
        ("fret_camera/kinsoft/test1_trace_1.txt", 1, 499),
        ("fret_binned/kinsoft_challenge_level1", 1, 722),
    ],
)
def test_public_files(name, n_traces, n_frames, samples):
    X = read_traces(samples / name, dt=0.1 if "deepfret" in name else None)
    assert (type(X), len(X), len(X.values)) == (sd.IntensityTraces, n_traces, n_frames)


def test_public_traces_made_whole_are_still_no_counts(samples, tmp_path):
    for channels in sd.read_intensities(samples / "fret_camera/kinsoft/test2.npz")[::5]:
        path = write(tmp_path / "a", "donor\tacceptor", np.abs(channels).round())
        with pytest.raises(sd.FileFormatError, match="variance of counting"):
            sd.read_photons(path, dt=0.1)
