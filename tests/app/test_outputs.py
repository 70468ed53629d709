"""What the commands refuse before a fit, and what they leave after a failure."""

import json
import signal
from pathlib import Path

import pytest

import skdiffusion as sd
from skdiffusion.app.cli import main
from skdiffusion.app.destination import EVERY_RUN, check_output, replace_results
from skdiffusion.app.report import Report, results_json
from skdiffusion.io.output import write_files
from tests.app.test_destination import run, state_of

X = sd.Trajectories([[[0.0], [1.0], [3.0]]])


@pytest.fixture
def no_fit(monkeypatch):
    def fail(*_):
        raise EOFError("the fit began")

    monkeypatch.setattr("skdiffusion.app.analysis.analyze", fail)
    monkeypatch.setattr("skdiffusion.app.demo.demo_table", lambda: "track,frame,x\n1,0,0\n1,1,1\n")


@pytest.mark.parametrize("name", ["table.csv", "report.html", "figures", "figures/msd.svg"])
@pytest.mark.parametrize("command", ["analyze in.csv", "compare a=in.csv b=in2.csv", "demo"])
def test_a_users_file_is_refused_before_the_fit(
    command, name, tmp_path, monkeypatch, capsys, no_fit
):
    monkeypatch.chdir(tmp_path)
    sd.write_tracks(X, "in.csv")
    sd.write_tracks(X, "in2.csv")
    write_files("out", {name: "mine"})
    before = state_of(tmp_path)
    assert main([*command.split(), "-o", "out"]) == 1
    assert "Move it, or give --output" in capsys.readouterr().err
    assert state_of(tmp_path) == before


def test_a_failed_demo_leaves_nothing_and_is_not_called_interrupted(tmp_path, capsys, no_fit):
    assert main(["demo", "-o", str(tmp_path / "a" / "b")]) == 1
    assert "ended early (the fit began)" in capsys.readouterr().err
    assert state_of(tmp_path) == {}


def test_a_result_that_was_edited_is_the_users(tmp_path):
    replace_results(tmp_path, run(tracks="old", steps="old"))
    write_files(tmp_path, {"steps.csv": "edited", "figures/mine.svg": "mine"})
    with pytest.raises(ValueError, match="changed since"):
        check_output(tmp_path, [], ["steps.csv"])
    check_output(tmp_path, [], EVERY_RUN)
    replace_results(tmp_path, run(tracks="new"))
    assert state_of(tmp_path).items() >= {("steps.csv", "edited"), ("figures/mine.svg", "mine")}


def test_a_rerun_keeps_every_key_of_the_results(tmp_path):
    results = {"files": [{"path": "cell.csv"}]}
    contents = Report("", []).files() | {"results.json": results_json(results), "table.csv": ""}
    for _ in range(2):
        replace_results(tmp_path, contents)
    written = json.loads((tmp_path / "results.json").read_text())
    assert (written["files"], list(written["outputs"])) == (results["files"], ["table.csv"])


def test_stale_folders_go_without_their_summary_too(tmp_path):
    replace_results(tmp_path, run("1-a/", "analyze --separate"))
    replace_results(tmp_path / "2-own", run())
    replace_results(tmp_path, run("1-b/", "analyze --separate"))
    assert {path.name for path in tmp_path.iterdir()} == {"1-b", "2-own"}


def test_an_unwritable_folder_of_figures_is_refused(tmp_path, monkeypatch):
    def temporary_file(dir):
        if dir.name == "figures":
            raise PermissionError(13, "Permission denied")
        return (dir / "results.json").open()

    replace_results(tmp_path, run())
    monkeypatch.setattr("tempfile.TemporaryFile", temporary_file)
    with pytest.raises(ValueError, match=r"figures \(Permission denied"):
        check_output(tmp_path, [], EVERY_RUN)


def test_old_files_survive_a_failed_roll_back(tmp_path, monkeypatch):
    def fail(*_):
        raise OSError("disk gone")

    write_files(tmp_path, {"a": "old a", "b": "old b"})
    real = Path.replace
    monkeypatch.setattr(Path, "rename", fail)
    monkeypatch.setattr(Path, "replace", lambda x, y: (fail if x.name == "b" else real)(x, y))
    with pytest.raises(OSError, match="Move them back"):
        write_files(tmp_path, {"a": "new", "b": "new"})
    assert set(state_of(tmp_path).values()) >= {"old a", "old b"}


def test_a_request_to_stop_waits_for_the_last_file(tmp_path, monkeypatch):
    real, seen = Path.replace, []
    monkeypatch.setattr(Path, "replace", lambda *x: (signal.raise_signal(signal.SIGTERM), real(*x)))
    previous = signal.signal(signal.SIGTERM, lambda *_: seen.append(state_of(tmp_path)))
    try:
        write_files(tmp_path, {"a": "new", "b": "new"})
    finally:
        signal.signal(signal.SIGTERM, previous)
    assert seen == [{"a": "new", "b": "new"}]
