"""Results replace those of the last run whole, and nothing else."""

import json
import os
from pathlib import Path

import pytest

from skdiffusion.app.destination import check_output, replace_results
from skdiffusion.app.report import results_json


def run(folder="", command="analyze", **files):
    contents = {"results.json": results_json({"command": command}), "figures/a.svg": "<svg/>"}
    return {
        folder + name: text
        for name, text in (contents | {f"{k}.csv": v for k, v in files.items()}).items()
    }


def state_of(folder):
    return {
        path.relative_to(folder).as_posix(): path.is_file() and path.read_text()
        for path in folder.rglob("*")
    }


def test_a_users_file_is_never_replaced_or_removed(tmp_path):
    (tmp_path / "tracks.csv").write_text("mine")
    with pytest.raises(ValueError, match="did not write"):
        check_output(tmp_path, [], ["tracks.csv"])
    replace_results(tmp_path, run(steps="old"))
    with pytest.raises(ValueError, match="did not write"):
        replace_results(tmp_path, run(tracks="new"))
    replace_results(tmp_path, run())
    assert state_of(tmp_path).keys() == {"tracks.csv", "results.json", "figures", "figures/a.svg"}


def test_folders_of_an_earlier_separate_run_go(tmp_path):
    separate = run("1-a/", "analyze --separate") | run("2-b/", "analyze --separate")
    replace_results(tmp_path, separate | {"files.csv": "file,model,state\n"})
    replace_results(tmp_path, run())
    assert state_of(tmp_path).keys() == {"results.json", "figures", "figures/a.svg"}


def test_results_of_the_first_release_are_known_as_ours(tmp_path):
    (tmp_path / "results.json").write_text(json.dumps({"skdiffusion_version": "0.1.0"}))
    (tmp_path / "tracks.csv").write_text("track,file,n_points,own_diffusion\n")
    (tmp_path / "steps.csv").write_text("track,frame,x,state,length_unit\n")
    replace_results(tmp_path, run(tracks="new"))
    assert (state_of(tmp_path)["tracks.csv"], (tmp_path / "steps.csv").exists()) == ("new", False)


@pytest.mark.parametrize("failing", range(7))
def test_a_failure_at_any_point_leaves_the_old_results(failing, tmp_path, monkeypatch):
    replace_results(tmp_path, run(tracks="old", steps="old"))
    before, calls, real = state_of(tmp_path), iter(range(99)), Path.replace

    def replace(path, target):
        if next(calls) == failing:
            raise PermissionError("locked")
        return real(path, target)

    monkeypatch.setattr(Path, "replace", replace)
    with pytest.raises(PermissionError):
        replace_results(tmp_path, run(tracks="new"))
    assert state_of(tmp_path) == before


def test_a_locked_result_is_refused_before_the_work(tmp_path, monkeypatch):
    replace_results(tmp_path, run(tracks="old"))
    real = Path.open

    def locked(path, mode="r", *args, **options):
        if "+" in mode:
            raise PermissionError(13, "Permission denied", str(path))
        return real(path, mode, *args, **options)

    monkeypatch.setattr(Path, "open", locked)
    with pytest.raises(ValueError, match="Close any program"):
        check_output(tmp_path, [], ["tracks.csv"])


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_permissions_follow_the_umask(tmp_path):
    previous = os.umask(0o027)
    try:
        replace_results(tmp_path, run())
    finally:
        os.umask(previous)
    assert {path.stat().st_mode & 0o777 for path in tmp_path.rglob("*")} == {0o640, 0o750}
