"""``skdiffusion compare``, and its sheet."""

import json

import pandas as pd
import pytest

import skdiffusion as sd
from skdiffusion.app.cli import main
from skdiffusion.app.sheet import Entry, entries_of

DRUG = "=<b>$drug$"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cells")
    for seed, bound in enumerate([0.8] * 3 + [0.2] * 3):
        X, _ = sd.simulate.make_tracks(
            400, 5, diffusion=[0.005, 3], weights=[bound, 1 - bound], dt=0.01, random_state=seed
        )
        table = X.to_dataframe()
        table[["x", "y"]] /= 0.1 if seed < 3 else 0.2
        (folder / "ab"[seed // 3]).mkdir(exist_ok=True)
        table.to_csv(folder / "ab"[seed // 3] / f"{seed}.csv", index=False)
    return folder


def test_a_sheet_with_replicates_and_calibrations(folder, tmp_path, capsys):
    rows = [f"a/{n}.csv;control;day {n};0,1;" for n in range(3)]
    rows += [f"b\\{n + 3}.csv;{DRUG};day {n};;0,01" for n in range(3)]
    lines = ["File;CONDITION; Replicate ;Pixel size;exposure", *rows, ";;;;"]
    (folder / "sheet.csv").write_text("\r\n".join(lines), encoding="utf-8-sig")
    flags = ["--dt", "0.01", "--pixel-size", "0.2", "--localization-error", "0", "--frames", "0,3"]
    assert main(["compare", str(folder / "sheet.csv"), *flags, "-qo", str(tmp_path)]) == 0
    results = json.loads((tmp_path / "results.json").read_text(encoding="utf-8"))
    assert [row["n_cells"] for row in results["conditions"]] == [3, 3]
    assert [row["free_diffusion"] for row in results["conditions"]] == pytest.approx([3, 3], 0.2)
    test = results["tests"][0]
    assert (test["a"], test["b"], test["test"]) == ("control", DRUG, "paired t")
    assert test["difference"] == pytest.approx(-0.6, abs=0.08)
    assert f"The bound fraction is lower in {DRUG}" in capsys.readouterr().out
    assert "assumed to last the whole frame in 3 file" in results["methods"]
    assert "<b>" not in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "$drug$" in (tmp_path / "figures/spectra.svg").read_text(encoding="utf-8")
    assert pd.read_csv(tmp_path / "table.csv")["condition"][1] == f"'{DRUG}"
    assert pd.read_csv(tmp_path / "cells.csv")["n_steps"].tolist() == [1200] * 6


def test_too_few_cells_are_not_tested(folder, tmp_path, capsys):
    arguments = [f"a={folder}/a/0.csv", f"b={folder}/a/1.csv", "--dt=0.01", "--pixel-size=0.1"]
    assert main(["compare", *arguments, "--localization-error=0", "-qo", str(tmp_path)]) == 0
    assert "not tested, since there are fewer than three cells" in capsys.readouterr().out
    results = json.loads((tmp_path / "results.json").read_text(encoding="utf-8"))
    assert {test["pvalue"] for test in results["tests"]} == {None}


@pytest.mark.parametrize(
    ("arguments", "why"),
    [
        ("a=a b=a/0.csv", "given twice"),
        ("a=a a=b", "two conditions"),
        ("a=a b", "NAME=PATH"),
        ("a=a b=b", "Give --pixel-size"),
        ("a=a b=b --pixel-size 1", "Give --dt"),
    ],
)
def test_bad_arguments(folder, arguments, why, monkeypatch, capsys):
    monkeypatch.chdir(folder)
    assert main(["compare", *arguments.split(), "-q"]) == 1
    assert why in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("file,group\na,x", "file and condition"),
        ("file,condition\na,x\nb,", "row 3: Its condition is blank"),
        ("file,condition,dt\na,x,10 ms", "row 2: dt must be"),
        ("file,condition,dt\na,x,0,01", "more cells"),
        ("file,condition,replicate\na,x,1\nb,y,", "Only some rows"),
        ("file,condition\nc,x", "relative to the sheet"),
    ],
)
def test_bad_sheets(folder, text, why):
    (folder / "bad.csv").write_text(text)
    with pytest.raises(ValueError, match=why):
        entries_of([str(folder / "bad.csv")], [])


@pytest.mark.parametrize(("encoding", "mark"), [("utf-16", "\t"), ("cp1252", ";"), ("utf-8", ",")])
def test_sheets_as_saved(folder, encoding, mark):
    text = 'file|condition|dt|notes\na/0.csv|5 µM|"0,01"\nb/3.csv|NA'.replace("|", mark)
    (folder / "saved.csv").write_text(text, encoding=encoding)
    warnings = []
    assert entries_of([str(folder / "saved.csv")], warnings) == [
        Entry(folder / "a/0.csv", "5 µM", dt=0.01),
        Entry(folder / "b/3.csv", "NA"),
    ]
    assert "notes were not used" in warnings[0]
