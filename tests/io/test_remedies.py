"""Each message that asks for a change to a file of tracks, followed to the right D."""

import gzip
import io
import re

import h5py
import numpy as np
import pandas as pd
import pytest

import skdiffusion as sd
from skdiffusion.io import errors
from tests.io import files
from tests.io.test_silent_faults import DT, TABLE, assert_right, in_microns, model_xml, tracks_xml

pytestmark = pytest.mark.filterwarnings("error::skdiffusion.DataWarning")
REFUSED = (sd.FileFormatError, sd.DataWarning)


def text_of(table, **options):
    return in_microns(table).to_csv(index=False, **options)


def mat_of(variables):
    files.write_mat(stream := io.BytesIO(), variables)
    return stream.getvalue()


def swapped(text, old, new):
    assert old in text
    return text.replace(old, new, 1)


TEXT, X_CELL = text_of(TABLE), str(TABLE["x"][100])
HEADER, *LINES = TEXT.splitlines(keepends=True)
EXTRA = "0,500,{},1.5\n"
TIMED = text_of(TABLE.assign(frame=TABLE["frame"] * DT).rename(columns={"frame": "time [s]"}))
MODEL = model_xml(TABLE)
PARTICLES = tracks_xml('spaceUnits="um" frameInterval="20" timeUnits="ms"')
JOINED = TABLE.assign(track=TABLE["track"] % 20, frame=TABLE["frame"] + TABLE["track"] // 20 * 2000)
CLASHING = TABLE.assign(track=TABLE["track"] % 20, frame=TABLE.index % 20)
MOVIE = TABLE["track"] // 20
TRACKS = [rows for _, rows in TABLE.groupby("track")]
SPOT_ON = {
    "xy": [rows[["x", "y"]].to_numpy() for rows in TRACKS],
    "Frame": [rows[["frame"]].to_numpy() for rows in TRACKS],
}
MAT = mat_of({"trackedPar": SPOT_ON})

#: The words of the remedy: the file that gets them, and that file once they are followed.
MENDED = {
    "empty. Export it again": ("", TEXT),
    "no rows of numbers. Export it again": (HEADER, TEXT),
    "Correct or empty that cell": (swapped(TEXT, X_CELL, "#REF!"), swapped(TEXT, X_CELL, "")),
    "'1.2.3'.*Write all numbers alike": (swapped(TEXT, X_CELL, "1.2.3"), TEXT),
    "infinite position.*Correct or remove it": (TEXT + EXTRA.format("inf"), TEXT),
    "Fill it in, or delete the row": (TEXT + "0,,1.5,1.5\n", TEXT),
    "save the file with semicolons": (
        HEADER + "".join(LINES).replace(".", ","),
        text_of(TABLE, sep=";", decimal=","),
    ),
    "Copy it again, or delete that line": (TEXT + "39,500", TEXT),
    "Correct the header": (swapped(TEXT, "frame,", "frame,area,"), TEXT),
    "quotation mark": (
        text_of(TABLE.assign(note=np.where(TABLE.index.isin([600, 620]), "?", "a"))).replace(
            "?", '"a'
        ),
        text_of(TABLE.assign(note="a")),
    ),
    "Convert them to one": (
        text_of(TABLE.assign(y=TABLE["y"] * 1000)).replace("y [um]", "y [nm]"),
        TEXT,
    ),
    "one row per point": (",".join(["1"] * 6000), TEXT),
    "one row per line": (TEXT.replace("\n", " ") * 40, TEXT),
    "Link the spots first": (text_of(TABLE.assign(track=-1)), TEXT),
    "table of spots": ("TRACK_ID,NUMBER_SPOTS,TRACK_DURATION\n1,2,3\n", TEXT),
    "divide times by the frame interval": (swapped(TIMED, "time [s]", "frame"), TEXT),
    "remove the copies": (
        text_of(pd.concat([TABLE, TABLE.assign(track=TABLE["track"] + 40)])),
        TEXT,
    ),
    "named 'cell' or 'file'": (text_of(JOINED), text_of(JOINED.assign(file=MOVIE))),
    "add a column named 'cell'": (text_of(CLASHING), text_of(CLASHING.assign(cell=MOVIE))),
    "file is damaged.*Copy": (gzip.compress(TEXT.encode())[:-99], gzip.compress(TEXT.encode())),
    "MAT file is damaged.*Copy": (MAT[:-99], MAT),
    "one value for each row": (
        mat_of({"trackedPar": SPOT_ON | {"Frame": [x[1:] for x in SPOT_ON["Frame"]]}}),
        MAT,
    ),
    "XML file is damaged.*Copy": (MODEL[:-99], MODEL),
    "DOCTYPE.*Remove it": ('<!DOCTYPE r [<!ENTITY a "1">]>' + PARTICLES, PARTICLES),
    "decimal point as x.*Correct it": (re.sub(r'( x="\d+)\.', r"\1,", PARTICLES), PARTICLES),
    "missing or not unique. Save it again": (swapped(MODEL, ' ID="1"', ' ID="0"'), MODEL),
    "TRACK_ID.*Save the file again": (swapped(MODEL, 'TRACK_ID="0"', 'TRACK_ID="inf"'), MODEL),
    "ring.*Correct the track": (
        swapped(
            swapped(
                MODEL, "<Spot ", '<Spot ID="999" FRAME="0" POSITION_X="1" POSITION_Y="1"/><Spot '
            ),
            "<Edge ",
            '<Edge SPOT_SOURCE_ID="999" SPOT_TARGET_ID="999"/><Edge ',
        ),
        MODEL,
    ),
}


def write(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


@pytest.mark.parametrize("words", MENDED)
def test_mending_the_file(words, tmp_path):
    faulty, mended = MENDED[words]
    with pytest.raises(REFUSED, match=words):
        sd.read_tracks(write(tmp_path / "a", faulty), dt=DT)
    assert_right(sd.read_tracks(write(tmp_path / "a", mended), dt=DT))


@pytest.mark.parametrize(
    ("content", "options", "words", "remedy"),
    [
        (TEXT, {"encoding": "ansi-1"}, "Give encoding=", {"encoding": "cp1252"}),
        (TEXT, {"n_dims": 3}, "fewer coordinates", {"n_dims": 2}),
        (TEXT, {"columns": {"x": "u"}}, "not all among", {"columns": {"x": "x [um]"}}),
        (
            "".join(LINES),
            {"columns": {"track": 1, "frame": 2, "x": 3, "y": 4}},
            "counted from 0",
            {"columns": {"track": 0, "frame": 1, "x": 2, "y": 3}},
        ),
        (MODEL, {"columns": ["x"]}, "Leave it out", {}),
        (MODEL, {"format": "isbi"}, "Leave out format", {}),
        (MAT, {"variable": "a"}, "trackedPar", {"variable": "trackedPar"}),
        (
            mat_of({"a": SPOT_ON, "b": SPOT_ON}),
            {},
            "Choose with variable=",
            {"variable": "b"},
        ),
        (
            mat_of({"a": [np.column_stack([xy, xy]) for xy in SPOT_ON["xy"]]}),
            {},
            "Give n_dims=",
            {"n_dims": 2},
        ),
    ],
    ids=lambda value: "" if len(str(value)) > 30 else str(value),
)
def test_changing_an_argument(content, options, words, remedy, tmp_path):
    with pytest.raises(REFUSED, match=words):
        sd.read_tracks(write(tmp_path / "a", content), dt=DT, **options)
    assert_right(sd.read_tracks(tmp_path / "a", dt=DT, **remedy))


@pytest.mark.parametrize("is_ours", [False, True])
def test_passing_pasted_tables_as_a_list(is_ours, tmp_path):
    halves = [write(tmp_path / str(n), text_of(rows)) for n, rows in TABLE.groupby(MOVIE)]
    for path in halves * is_ours:
        sd.write_tracks(sd.read_tracks(path), path)
    first, second = (path.read_bytes() for path in halves)
    pasted = first + (second.partition(b"\n")[2] if is_ours else second)
    with pytest.raises(sd.FileFormatError, match="as a list"):
        sd.read_tracks(write(tmp_path / "a", pasted))
    assert_right(sd.read_tracks(halves, dt=DT))


def test_exporting_our_own_table_again(tmp_path):
    X = sd.Trajectories.from_dataframe(TABLE, dt=DT)
    sd.write_tracks(X, path := tmp_path / "a")
    pd.read_csv(path).drop(columns="track_index").to_csv(path, index=False)
    with pytest.raises(sd.FileFormatError, match=r"missing. Export it again"):
        sd.read_tracks(path)
    sd.write_tracks(X, path)
    assert_right(sd.read_tracks(path))


def test_unpacking_and_splitting_what_is_too_large(tmp_path, monkeypatch):
    padded = TEXT.encode() + (b" " * 2**19 + b"\n") * 65
    with pytest.raises(sd.FileFormatError, match="unpack it first"):
        sd.read_tracks(write(tmp_path / "a", gzip.compress(padded)))
    assert_right(sd.read_tracks(write(tmp_path / "a", padded), dt=DT))
    monkeypatch.setattr(errors, "MAX_BYTES", len(TEXT) - 1)
    with pytest.raises(sd.FileFormatError, match="Split it into several files"):
        sd.read_tracks(write(tmp_path / "a", TEXT))
    halves = [write(tmp_path / str(n), text_of(rows)) for n, rows in TABLE.groupby(MOVIE)]
    assert_right(sd.read_tracks(halves, dt=DT))


def test_saving_linked_data_in_one_file(tmp_path):
    files.write_mat73(tmp_path / "whole", {"trackedPar": SPOT_ON})
    with h5py.File(tmp_path / "a", "w") as file:
        file["trackedPar"] = h5py.ExternalLink("whole", "trackedPar")
    with pytest.raises(sd.FileFormatError, match="Save all data in one"):
        sd.read_tracks(tmp_path / "a")
    assert_right(sd.read_tracks(tmp_path / "whole", dt=DT))


def test_giving_errors_a_unit_of_length(tmp_path):
    rows = TABLE.assign(**{"ep [nm]": 20})
    X = sd.read_tracks(write(tmp_path / "a", rows.to_csv(index=False)))
    assert "Give both a unit of length" in X.provenance[0].notes[0]
    X = sd.read_tracks(write(tmp_path / "a", text_of(rows)))
    assert X.errors.values == pytest.approx(0.02)


@pytest.mark.parametrize("tail", ["", "-of-cell", "µµµµµµµµ", "-" * 40])
def test_ids_that_grow_long_late_in_a_file_stay_whole(tail, tmp_path):
    names = [*(f"t{n}" for n in range(38)), f"track{tail}-a", f"track{tail}-b"]
    X = sd.read_tracks(write(tmp_path / "a", text_of(TABLE.assign(track=np.repeat(names, 20)))))
    assert sorted(X.ids) == sorted(names)


def test_a_cluster_leaves_out_copies_too(tmp_path):
    distributed = pytest.importorskip("distributed")
    write(tmp_path / "a.csv", TEXT), write(tmp_path / "b.csv", TEXT)
    with (
        distributed.Client(processes=False, n_workers=1, dashboard_address=None) as client,
        pytest.warns(sd.DataWarning, match="same tracks"),
    ):
        X = sd.read_tracks_distributed(tmp_path, client=client, dt=DT)
    assert len(X) == 40
    assert "b.csv was left out" in X.provenance[0].notes[-1]
