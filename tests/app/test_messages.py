"""Warnings, errors and notes tell a user of the command line which flag they concern."""

import json
import pickle

import pytest

import skdiffusion as sd
from skdiffusion.app.cli import main
from skdiffusion.app.invocation import Invocation
from tests.io.files import TRACKMATE

pytestmark = pytest.mark.usefixtures("unsaved_figures")


@pytest.fixture
def calibrated(tmp_path):
    (path := tmp_path / "spots.csv").write_text(TRACKMATE, encoding="utf-8")
    return str(path)


@pytest.mark.parametrize(
    ("argument", "ending"),
    [("blur", " See --exposure."), ("n_dims", " See --n-dims."), ("max_iter", ""), (None, "")],
)
def test_a_warning_gains_its_flag_if_the_command_has_one(argument, ending):
    command = Invocation("", {"--exposure", "--n-dims", "--dt"})
    assert command.explain(sd.ModelWarning("Give dt.", argument)) == "Give dt." + ending


def test_a_readers_warning_names_its_argument_and_flag(calibrated, capsys):
    with pytest.warns(sd.DataWarning, match="replaces") as caught:
        sd.read_tracks(calibrated, dt=0.1)
    assert caught[0].message.argument == "dt"
    assert main(["info", calibrated, "--dt", "0.1"]) == 0
    assert "0.5 s. See --dt." in capsys.readouterr().out


@pytest.mark.parametrize(
    ("argument", "flag"), [("pixel_size", "--pixel-size"), ("n_dims", "--n-dims")]
)
def test_an_error_names_its_argument_and_flag(argument, flag, calibrated, capsys):
    with pytest.raises(sd.FileFormatError) as caught:
        sd.read_tracks(calibrated, **{argument: 5})
    assert pickle.loads(pickle.dumps(caught.value)).argument == argument
    assert main(["info", calibrated, flag, "5"]) == 1
    assert capsys.readouterr().err == f"Error: {caught.value} See {flag}.\n"


def test_notes_name_arguments_in_python_and_flags_on_the_command_line(tmp_path, capsys):
    (path := tmp_path / "a.csv").write_text("track,frame,x [{dt}]\n1,0,0\n1,1,1.3\n1,2,0.8\n")
    notes = pickle.loads(pickle.dumps(sd.read_tracks(path))).provenance[0].notes
    assert notes == (
        "The unit '{dt}' is unknown. Give pixel_size to get µm.",
        "The file states no frame interval. Give dt to get results per second.",
    )
    assert (
        Invocation("", {"--dt"}).explain(notes[1]).endswith("Give --dt to get results per second.")
    )
    assert main(["analyze", str(path), "-o", str(tmp_path), "-q"]) == 0
    assert "The unit '{dt}' is unknown. Give --pixel-size to get µm." in capsys.readouterr().out
    results = json.loads((tmp_path / "results.json").read_text(encoding="utf-8"))
    assert results["data"]["files"][0]["notes"] == list(notes)


def test_a_note_names_only_flags_that_the_command_has(tmp_path, capsys):
    (path := tmp_path / "counts.txt").write_text("0 6 36\n10 7 30\n20 9 31\n")
    assert main(["info", str(path), "--photons"]) == 0
    printed = capsys.readouterr().out
    assert printed.count("Give --time-unit or --dt to settle it.") == 2  # the note and the warning
    with pytest.warns(sd.DataWarning) as caught:
        sd.read_photons(path)
    explained = Invocation("", {"--dt"}).explain(caught[0].message)
    assert "Give time_unit or --dt to settle it." in explained
    assert "--time-unit" not in explained


def test_a_fits_warning_names_its_flag(tmp_path):
    sd.write_tracks(sd.simulate.make_tracks(20, 2, random_state=0)[0], tmp_path / "in.csv")
    flags = ["--model", "single", "--no-compare", "-q", "-o", str(tmp_path)]
    assert main(["analyze", str(tmp_path / "in.csv"), *flags]) == 0
    results = json.loads((tmp_path / "results.json").read_text(encoding="utf-8"))
    (warning,) = (text for text in results["warnings"] if "two points" in text)
    assert warning.endswith(" See --localization-error.")


def test_a_files_name_is_left_as_it_is(tmp_path, capsys):
    assert main(["info", str(tmp_path / "my pixel_size test.csv")]) == 1
    assert "my pixel_size test.csv" in capsys.readouterr().err
