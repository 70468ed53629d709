import json
import shlex
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import skdiffusion as sd
from skdiffusion.app.cli import main
from skdiffusion.app.report import number
from skdiffusion.simulate import make_photon_traces, make_tracks
from tests.io.files import TEXTS, TRACKMATE
from tests.reference import switching_case

pytestmark = pytest.mark.usefixtures("unsaved_figures")
QUICK = ["--no-compare", "--quiet"]


def run(*arguments):
    return main([str(argument) for argument in arguments])


def results(folder):
    return json.loads((folder / "results.json").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def switching(tmp_path_factory):
    path = tmp_path_factory.mktemp("tracks") / "switching.csv"
    sd.write_tracks(switching_case(0, 150, (1, 30), missing=0.03)[0], path)
    return path


def test_demo_recovers_what_it_simulated(tmp_path, capsys):
    assert run("demo", "-o", tmp_path) == 0
    printed, found = capsys.readouterr().out, results(tmp_path)
    assert all(
        text in printed for text in ("D (µm²/s)", "frame interval", "exposure", "pixel size")
    )
    assert (found["model"], found["fits_the_data"], found["format_version"]) == ("hmm", True, 1)
    assert found["fit"]["diffusion"] == pytest.approx([0.02, 0.5], rel=0.05)
    assert len(pd.read_csv(tmp_path / "tracks.csv")) == found["data"]["n_tracks"]
    assert len(pd.read_csv(tmp_path / "steps.csv")) == found["data"]["n_steps"]
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("<img") == page.count('src="data:image/png') >= 6
    assert "://" not in page


@pytest.mark.parametrize(("diffusion", "model"), [(0.3, "single"), ([0.05, 1.0], "mixture")])
def test_the_simplest_adequate_model_is_chosen(diffusion, model, tmp_path):
    X = make_tracks(
        200, 15, diffusion=diffusion, localization_error=0.03, dt=0.02, blur=1 / 12, random_state=0
    )[0]
    sd.write_tracks(X, tmp_path / "in.csv")
    assert run("analyze", tmp_path / "in.csv", "-o", tmp_path, "--exposure", 0.01, "-q") == 0
    found = results(tmp_path)
    assert (found["model"], found["assumptions"]["blur"]) == (model, pytest.approx(1 / 12))
    fitted, error = (np.array(found["fit"][key]) for key in ("diffusion", "diffusion_stderr"))
    assert (abs(fitted - diffusion) < 4 * error).all()
    assert (error < 0.1 * fitted).all()


@pytest.mark.parametrize(
    ("flags", "column", "has_steps"),
    [
        ("--model gamma-hmm", "n_switches", True),
        ("--model modes", "probability_confined", False),
        ("--model pem --n-components 2", "state", False),
        ("--model pem --n-components 2 --bin-size 5", "fraction_1", True),
        ("--model spectrum --focal-depth 0.7", "posterior_mean_diffusion", False),
    ],
)
def test_other_models(flags, column, has_steps, switching, tmp_path):
    assert run("analyze", switching, "-o", tmp_path, *flags.split(), *QUICK) == 0
    assert column in pd.read_csv(tmp_path / "tracks.csv")
    assert (tmp_path / "steps.csv").exists() == has_steps


def test_the_printed_command_reproduces_the_results(switching, tmp_path):
    assert run("analyze", switching, "-o", tmp_path / "a b", "--model", "mixture", *QUICK) == 0
    first = results(tmp_path / "a b")
    assert main(shlex.split(first["command"])[1:]) == 0
    assert results(tmp_path / "a b") == first


def test_several_files_pooled_and_one_by_one(tmp_path):
    for cell, diffusion in enumerate([0.2, 0.3, 0.4]):
        X = make_tracks(
            60, 15, diffusion=diffusion, localization_error=0.03, dt=0.02, random_state=cell
        )[0]
        sd.write_tracks(X, tmp_path / "in" / f"cell{cell}.csv")
    flags = [tmp_path / "in", "--model", "single", *QUICK, "-o"]
    assert run("analyze", *flags, tmp_path / "pooled") == 0
    found = results(tmp_path / "pooled")
    assert [row["file"] for row in found["by_file"]] == ["cell0.csv", "cell1.csv", "cell2.csv"]
    assert found["between_files"][0]["D (µm²/s) stderr"] > 3 * found["fit"]["diffusion_stderr"]
    assert run("analyze", *flags, tmp_path / "each", "--separate") == 0
    own = pd.read_csv(tmp_path / "each" / "files.csv")["D (µm²/s)"]
    assert own.tolist() == pytest.approx([0.2, 0.3, 0.4], rel=0.15)
    assert results(tmp_path / "each" / "2-cell1")["fit"]["diffusion"] == pytest.approx(own[1])


def test_users_text_stays_text(tmp_path, capsys):
    X = make_tracks(3, 20, localization_error=1.0, random_state=0)[0]
    path = tmp_path / "<script>[bold]$_{.csv"
    sd.write_tracks(sd.Trajectories(X, ids=["=1+1", "<b>x</b>", "a"], length_unit="<i>$^$"), path)
    assert run("analyze", path, "-o", tmp_path / "out", "-q") == 0
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;" in page
    assert not any(tag in page for tag in ("<script", "<b>", "<i>"))
    assert pd.read_csv(tmp_path / "out" / "tracks.csv")["track"].tolist() == [
        "'=1+1",
        "<b>x</b>",
        "a",
    ]
    assert path.name in capsys.readouterr().out


def test_info(tmp_path, capsys):
    (tmp_path / "a.csv").write_text(TRACKMATE + "ID9,,1,1,0,0.5,1,0.25\n", encoding="utf-8")
    (tmp_path / "b.txt").write_text(TEXTS["no header"][0])
    assert (
        run("info", tmp_path / "a.csv")
        == run("info", tmp_path / "b.txt", "--columns", "x,y,frame,track")
        == 0
    )
    printed = capsys.readouterr().out
    assert all(
        text in printed
        for text in (
            "trackmate",
            "µm",
            "0.5 s",
            "1, which skip 1",
            "1 spots in no track",
            "unknown",
        )
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("analyze missing.csv", "no such file"),
        ("analyze FILE --colour red", "--colour"),
        ("analyze FILE --model magic", "magic"),
        ("analyze FILE --dt fast", "--dt"),
        ("analyze FILE --dt -1", "positive"),
        ("analyze FILE --exposure 10", "exposure"),
        ("analyze FILE --pixel-size 0.1", "twice"),
        ("analyze FILE --n-components two", "--n-components"),
        ("analyze FILE --model hmm --bin-size 5", "does not take --bin-size"),
        ("analyze FILE -o FILE", "is a file"),
        ("fret FILE", "photons"),
        ("fit FILE", "fit"),
    ],
)
def test_a_bad_file_or_flag_gets_one_line(
    arguments, message, switching, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    assert run(*(switching if word == "FILE" else word for word in arguments.split())) in (1, 2)
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not list(tmp_path.iterdir())


def test_results_never_replace_their_input(switching, tmp_path):
    (tmp_path / "tracks.csv").write_bytes(switching.read_bytes())
    assert run("analyze", tmp_path / "tracks.csv", "-o", tmp_path) == 1
    assert (tmp_path / "tracks.csv").read_bytes() == switching.read_bytes()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_an_interrupt_leaves_no_output(tmp_path):
    sd.write_tracks(
        make_tracks(3000, 100, missing=0.1, n_substeps=2, random_state=0)[0], tmp_path / "in.csv"
    )
    command = [
        sys.executable,
        "-m",
        "skdiffusion",
        "analyze",
        "in.csv",
        "--model",
        "modes",
        "--no-compare",
    ]
    with subprocess.Popen(
        command,
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert any("Tracks..." in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        assert process.wait() == 130
        assert "Traceback" not in process.stderr.read()
    assert [path.name for path in tmp_path.iterdir()] == ["in.csv"]


def test_fret(tmp_path):
    traces = sd.PhotonBinner(1e-3).fit_transform(make_photon_traces(20, 10_000, random_state=0)[0])
    table = pd.DataFrame(traces.values, columns=["donor", "acceptor"]).assign(
        trace=traces.counts.owners
    )
    table.to_csv(tmp_path / "in.csv", index=False)
    flags = ["--dt", 1e-3, "--forster-radius", 5, "--n-draws", 8, "--initial", "stationary", "-q"]
    assert run("fret", tmp_path / "in.csv", "-o", tmp_path, *flags) == 0
    found = results(tmp_path)
    assert abs(found["fit"]["diffusion"] - 0.98 * 25) < 8
    assert any("not converged" in warning for warning in found["warnings"])
    assert len(pd.read_csv(tmp_path / "potential.csv")["distance (nm)"]) == 221


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.50612, 0.00381, "0.5061 ± 0.0038"),
        (1234.5, 120.0, "1230 ± 120"),
        (0.5, np.nan, "0.5 ± ?"),
        (2e-13, 3e-15, "2e-13 ± 3e-15"),
    ],
)
def test_numbers_carry_the_digits_that_their_errors_warrant(value, error, text):
    assert number(value, error) == text


@pytest.mark.parametrize(
    ("name", "flags", "n_tracks"),
    [
        ("trackmate_csv_v7/gemspa_trackmate_tracks.csv", ["--no-spread", "--no-mislinks"], 580),
        (
            "quot_saspt/u2os_ht_nls_region_0_7ms_trajs.csv",
            ["--pixel-size", 0.16, "--dt", 0.00748],
            2387,
        ),
    ],
)
def test_public_tracks(name, flags, n_tracks, samples, tmp_path):
    assert run("analyze", samples / name, "-o", tmp_path, *flags, "-q") == 0
    assert len(pd.read_csv(tmp_path / "tracks.csv")) == n_tracks
    assert results(tmp_path)["fit"]["n_components"] > 1


def test_the_report_on_the_beads_says_that_free_diffusion_does_not_fit(samples, tmp_path):
    flags = ["--pixel-size", 100 / 285, "--dt", 1 / 24, "--model", "single", *QUICK]
    assert (
        run(
            "analyze",
            samples / "trackpy/bulk_water_drift_subtracted_all.csv",
            "-o",
            tmp_path,
            *flags,
        )
        == 0
    )
    assert "Free diffusion does not fit" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("photon_hdf5/smfbox_6A1.hdf5", "171,548 acceptor and 645,235 donor"),
        ("fret_binned/kinsoft_ACTR_NCBD_10ms/305.txt", "do not constrain motion this fast"),
    ],
)
def test_public_photons(name, text, samples, tmp_path, capsys):
    assert run("fret", samples / name, "-o", tmp_path, "--method", "map", "-q") == 0
    printed = capsys.readouterr().out
    assert text in printed
    assert "do not constrain" in printed


def test_a_simple_model_that_fails_the_checks_yields_to_one_that_passes(samples, tmp_path):
    path = samples / "swift/Fab_CS5_cell02_cut.tracked.csv"
    assert run("analyze", path, "--dt", 0.02, "-o", tmp_path, "-q") == 0
    assert results(tmp_path)["model"] != "single"
    assert results(tmp_path)["fits_the_data"]


def test_doubtful_input_is_pointed_out_with_flags(tmp_path, capsys):
    (path := tmp_path / "few.csv").write_text("track,frame,x\n1,0,0\n1,20,1.3\n1,40,0.8\n")
    assert run("analyze", path, "--localization-error", 0.03, "-o", tmp_path / "out", "-q") == 0
    printed = capsys.readouterr().out
    for text in ("only 2 step", "Every step skips", "its own unit", "not compared", "Give --dt"):
        assert text in printed
    assert run("info", tmp_path / "out/tracks.csv") == 1
    assert "results from an earlier analysis" in capsys.readouterr().err
