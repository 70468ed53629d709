"""Workbooks, Parquet, NumPy, MAT matrices and Picasso: the result of the CSV, within the limits."""

import gzip
import io
import pickle
import sys
from contextlib import suppress
from zipfile import ZIP_DEFLATED, ZipFile

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat
from xlsxwriter import Workbook

import skdiffusion as sd
from skdiffusion.app.cli import main
from tests.io import files
from tests.io.test_silent_faults import TABLE as EXACT

pytestmark = pytest.mark.filterwarnings("error::skdiffusion.DataWarning")
TABLE = EXACT.round(8)
NAMES, MATRIX = list(TABLE), TABLE.to_numpy()
ROWS = [NAMES, *MATRIX.tolist()]
STACK = MATRIX[:, 2:].reshape(40, 20, 2)
WALK = np.random.default_rng(0).normal(size=(100, 2)).cumsum(axis=0)
SHEET = "xl/worksheets/sheet1.xml"


def assert_holds(X, has_frames=True):
    assert X.lengths.tolist() == [20] * 40
    assert_array_equal(X.values, MATRIX[:, 2:])
    assert_array_equal(X.frames.values, TABLE["frame"] if has_frames else TABLE.index % 20)


def workbook(path, **sheets):
    with Workbook(path) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return path


def as_text(rows, mark="."):
    return [[str(cell).replace(".", mark) for cell in row] for row in rows]


def repacked(path, change, name=SHEET):
    with ZipFile(path) as archive:
        parts = {part: archive.read(part) for part in archive.namelist()}
    with ZipFile(path, "w", ZIP_DEFLATED) as archive:
        for part, content in parts.items():
            archive.writestr(part, change(content) if part == name else content)
    return path


@pytest.mark.parametrize(
    "sheets",
    [
        {"a": ROWS},
        {"a": [["Cell 3,\n2 May"], [], *ROWS[:9], [], [], *ROWS[9:]]},
        {"a": [[], *([None, None, *row] for row in ROWS)]},
        {"a": as_text(ROWS)},
        {"a": ROWS[:99] + as_text(ROWS[99:])},
        {"a": ROWS[:99] + as_text(ROWS[99:], ",")},
        {"a": ROWS[:700] + as_text(ROWS[700:], ",")},
        {"a": [[",".join(row)] for row in as_text(ROWS)]},
        {"a": [NAMES, *([None if n % 20 else row[0], *row[1:]] for n, row in enumerate(ROWS[1:]))]},
        {"notes": [["by", "me"]], "empty": [], "drift": [r[1:] for r in ROWS[:21]], "a": ROWS},
        {"template": ROWS[:1], "a": ROWS},
    ],
)
def test_a_workbook_gives_the_result_of_its_table(sheets, tmp_path):
    assert_holds(sd.read_tracks(workbook(tmp_path / "a.xlsx", **sheets)))


def test_messages_about_workbooks(tmp_path):
    path = workbook(tmp_path / "a.xlsx", first=ROWS[:41], second=ROWS)
    for options in ({}, {"variable": "third"}):
        with pytest.raises(sd.FileFormatError, match=r"'first', 'second'.* variable="):
            sd.read_tracks(path, **options)
    assert_holds(sd.read_tracks(path, variable="second"))
    with pytest.raises(sd.FileFormatError, match="Line 5 has 'lost' in column 'x'"):
        sd.read_tracks(workbook(path, a=[[], *ROWS[:3], [0, 2, "lost", 1]]))
    with pytest.raises(sd.FileFormatError, match=r"No sheet holds tracks. In 'b': No column for x"):
        sd.read_tracks(workbook(path, a=[["note"]], b=[["track", "frame", "u", "v"], *ROWS[1:]]))


@pytest.mark.parametrize(
    ("old", "new", "limit"),
    [
        (b"<sheetData>", b"<sheetData>" + b"<a>" * 70 + b"</a>" * 70, "limit of 64"),
        (b"<sheetData>", b"<sheetData>" + b" " * 2**26, "limit of 250 times"),
        (b"<worksheet", b'<!DOCTYPE r [<!ENTITY a "1">]><worksheet', "entities"),
        (b'r="D3"', b'r="XFD3"', "limit of 5000"),
        (b'r="D3"', b'r="ZZ1048576"', "delete the cells far from the table"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_limits_hold_inside_a_workbook(old, new, limit, tmp_path):
    path = repacked(workbook(tmp_path / "a.xlsx", a=ROWS[:3]), lambda text: text.replace(old, new))
    with pytest.raises(sd.FileFormatError, match=limit):
        sd.read_tracks(path)


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table,
        lambda table: table.set_index(["track", "frame"]),
        lambda table: table.astype({"track": "category", "frame": "uint8"}),
        lambda table: table.astype(str),
        lambda table: table.assign(track=table["track"].map("t{:02}".format), box=[[1, 2]] * 800),
    ],
)
def test_parquet(change, tmp_path):
    change(TABLE).to_parquet(tmp_path / "a.parquet")
    assert_holds(sd.read_tracks(tmp_path))


def test_parquet_keeps_large_ids_beside_nulls_and_knows_durations(tmp_path):
    ids = pd.array([None, *(2**60 + TABLE["track"][1:])], dtype="Int64")
    times = pd.to_timedelta(20 * TABLE["frame"], unit="ms")
    TABLE.drop(columns="frame").assign(track=ids, time=times).to_parquet(tmp_path / "a")
    X = sd.read_tracks(tmp_path / "a")
    assert (len(X), X.ids[1], X.dt, X.left_out) == (40, 2**60 + 1, 0.02, {"spots in no track": 1})


def test_parquet_names_its_extra(tmp_path, monkeypatch):
    TABLE.to_parquet(tmp_path / "a")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(sd.FileFormatError, match=r"skdiffusion\[parquet\]"):
        sd.read_tracks(tmp_path / "a")


def write_picasso(path, table):
    with h5py.File(path, "w") as file:
        file["locs"] = table.to_records(index=False)
    return path


LOCS = TABLE.rename(columns={"track": "group"}).astype({"frame": "u4"}).assign(lpx=0.1, lpy=0.2)


def test_picasso(tmp_path, capsys):
    path = write_picasso(tmp_path / "a.hdf5", LOCS)
    assert_holds(X := sd.read_tracks(tmp_path))
    assert (X.length_unit, X.errors[0][0].tolist()) == ("pixel", [0.1, 0.2])
    main(["info", str(path)])
    assert "picasso" in capsys.readouterr().out
    write_picasso(path, LOCS.assign(z=130 * LOCS["x"], lpz=39.0))
    with pytest.raises(sd.FileFormatError, match="z is in nm"):
        sd.read_tracks(path)
    assert_holds(sd.read_tracks(path, n_dims=2))
    told = [sd.read_tracks(path, pixel_size=size) for size in (0.13, (0.13, 0.13, 0.001))]
    path.with_suffix(".yaml").write_text("Frames: 200\n---\nBox Size: 7\nPixelsize: 130\n")
    for X in (*told, sd.read_tracks(tmp_path)):
        assert_allclose(X.values, 0.13 * MATRIX[:, [2, 3, 2]])
        assert_allclose(X.errors[0][0], [0.013, 0.026, 0.039])
    with pytest.warns(sd.DataWarning, match="replaces the file's 0.13"):
        sd.read_tracks(path, pixel_size=0.1)


@pytest.mark.parametrize(
    ("table", "advice"),
    [
        (LOCS.drop(columns="group"), "link them first"),
        (LOCS.assign(len=3, n=3), "before that step"),
    ],
)
def test_picasso_without_tracks(table, advice, tmp_path):
    with pytest.raises(sd.FileFormatError, match=advice):
        sd.read_tracks(write_picasso(tmp_path / "a", table))


def write_mat(stream, array):
    savemat(stream, {"data": array, "dt": 0.02, "rates": np.eye(2)})


def write_mat73(stream, array):
    with h5py.File(stream, "w") as file:
        file["results/data"] = array.T


WRITERS = [np.save, np.savez, write_mat, write_mat73]


@pytest.fixture
def read(tmp_path):
    def read(write, *contents, **options):
        write(stream := io.BytesIO(), *contents)
        (tmp_path / "a").write_bytes(stream.getvalue())
        return sd.read_tracks(tmp_path / "a", **options)

    return read


@pytest.mark.parametrize("write", WRITERS)
def test_a_plain_matrix_needs_columns(write, read):
    with pytest.raises(sd.FileFormatError, match=r"800 rows and 4 columns.*columns="):
        read(write, MATRIX)
    assert_holds(read(write, MATRIX, columns=NAMES))
    assert_array_equal(read(write, WALK, columns=["x", "y"]).values, WALK)
    assert_holds(
        read(write, MATRIX.astype(">f8")[::-1], columns=dict(zip(NAMES, range(4), strict=True)))
    )


@pytest.mark.parametrize("write", WRITERS)
def test_tracks_of_one_length_in_one_array(write, read):
    assert_holds(read(write, STACK), has_frames=False)
    assert_holds(read(write, STACK.swapaxes(0, 1)), has_frames=False)


@pytest.mark.parametrize("write", WRITERS)
def test_the_matrix_of_u_track(write, read):
    matrix = np.full((40, TABLE["frame"].max() + 1, 8), np.nan)
    matrix[TABLE["track"], TABLE["frame"]] = np.pad(MATRIX[:, 2:], [(0, 0), (0, 6)])
    X = read(write, matrix.reshape(40, -1))
    assert_array_equal(X.to_dataframe()[NAMES], MATRIX + np.array([1, 1, 0, 0]))
    matrix[..., 2] = matrix[..., 0]
    with pytest.raises(sd.FileFormatError, match="format='utrack'"):
        read(write, matrix.reshape(40, -1))
    assert read(write, matrix.reshape(40, -1), format="utrack").n_dims == 3


def test_named_columns_and_tracks_inside_structs(read):
    columns = {name: TABLE[name].to_numpy() for name in NAMES}
    cells = np.empty(40, dtype=object)
    cells[:] = list(STACK)
    assert_holds(read(np.save, TABLE.to_records()))
    assert_holds(read(lambda stream: np.savez(stream, **columns, settings={"a": 1})))
    assert_holds(read(savemat, columns))
    assert_holds(read(savemat, {"spots": columns, "image": np.eye(9)}))
    assert_holds(read(np.savez, *STACK), has_frames=False)
    nested = {"a": {"name": "b", "tracks": cells, "more": {"tracks": cells[:3]}}}
    with pytest.raises(sd.FileFormatError, match=r"'a.tracks', 'a.more.tracks'.*variable="):
        read(savemat, nested)
    assert_holds(read(savemat, nested, variable="a.tracks"), has_frames=False)


def test_cells_inside_a_struct_of_version_7_3(tmp_path):
    files.write_mat73(tmp_path / "a", {"data": {"tracks": list(STACK)}})
    with h5py.File(tmp_path / "a", "a") as file:
        file["data/tracks"].attrs["MATLAB_class"] = b"cell"
        file["data/again"] = file["data"]
    assert_holds(sd.read_tracks(tmp_path / "a"), has_frames=False)


class Tripwire:
    def __reduce__(self):
        return pytest.fail, ("A file was unpickled.",)


@pytest.mark.parametrize("write", [np.save, np.savez, lambda stream, x: pickle.dump(x, stream)])
def test_nothing_is_unpickled(write, read):
    with pytest.raises(sd.FileFormatError, match="could run code"):
        read(write, np.array([Tripwire()]))


def huge_npy(stream):
    header = {"descr": "<f8", "fortran_order": False, "shape": (2**32, 4)}
    np.lib.format.write_array_header_1_0(stream, header)


def huge_picasso(stream):
    with h5py.File(stream, "w") as file:
        file.create_dataset("locs", (2**26,), LOCS.to_records().dtype, chunks=True)


def deep_mat(stream):
    struct = {"x": 1}
    for _ in range(70):
        struct = {"a": struct}
    savemat(stream, struct)


def wide_parquet(stream):
    pd.DataFrame(np.zeros((1, 5001))).rename(columns=str).to_parquet(stream)


def packed_parquet(stream):
    pd.DataFrame({"x": ["0" * 2**26]}).to_parquet(stream, compression="zstd")


def packed_npz(stream):
    np.savez_compressed(stream, np.zeros((2**21, 4)))


@pytest.mark.parametrize(
    ("write", "limit"),
    [
        (huge_npy, "16 GiB"),
        (packed_npz, "250 times"),
        (huge_picasso, "250 times"),
        (packed_parquet, "250 times"),
        (wide_parquet, "5000 columns"),
        (deep_mat, "64 levels"),
    ],
)
def test_limits(write, limit, read):
    with pytest.raises(sd.FileFormatError, match=f"limit of {limit}"):
        read(write)


def test_a_folder_of_all_kinds(tmp_path):
    parts = [rows for _, rows in TABLE.groupby(TABLE["track"] // 10)]
    workbook(tmp_path / "a.xlsx", a=[NAMES, *parts[0].to_numpy().tolist()])
    (tmp_path / "b.parquet.gz").write_bytes(gzip.compress(parts[1].to_parquet()))
    np.save(tmp_path / "c.npy", parts[2].to_records())
    parts[3].to_csv(tmp_path / "d.csv")
    TABLE[:20].drop(columns="track").to_csv(tmp_path / "drift.csv")
    np.save(tmp_path / "image.npy", np.ones((9, 9, 3)))
    np.save(tmp_path / "mask.npy", np.eye(9))
    with pytest.warns(sd.DataWarning, match="No tracks were found in") as caught:
        assert_holds(sd.read_tracks(tmp_path))
    assert all(name in str(caught[0].message) for name in ("drift", "image", "mask"))
    assert len(sd.read_tracks(tmp_path / "drift.csv")) == 1


def test_a_workbook_that_does_not_fit_its_folder_is_left_out(tmp_path):
    paths = [workbook(tmp_path / "a.xlsx", a=ROWS[:41]), tmp_path / "b.csv"]
    TABLE.rename(columns={"x": "x [um]", "y": "y [um]"}).to_csv(paths[1])
    with pytest.warns(sd.DataWarning, match=r"a.xlsx was left out.*length_unit"):
        assert_holds(sd.read_tracks(tmp_path))
    with pytest.raises(sd.FileFormatError, match="Cannot pool"):
        sd.read_tracks(paths)


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    path, small = tmp_path_factory.mktemp("damaged") / "a", TABLE[:5]
    np.save(stream := io.BytesIO(), small.to_records())
    book = workbook(path, a=ROWS[:5]).read_bytes()
    return path, [book, stream.getvalue(), small.to_parquet()]


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")
@settings(max_examples=200)
@given(st.data())
def test_damaged_files_raise_only_our_own_error(originals, data):
    def damaged(content):
        start = data.draw(st.integers(0, len(content)))
        inserted = data.draw(st.binary(max_size=2) | st.sampled_from([b"0", b"9", b"-", b"Z"]))
        return content[:start] + inserted + content[start + data.draw(st.integers(0, 2)) :]

    path, contents = originals
    if data.draw(st.booleans()):
        path.write_bytes(damaged(data.draw(st.sampled_from(contents))))
    else:
        path.write_bytes(contents[0])
        repacked(path, damaged)
    with suppress(sd.FileFormatError):
        assert np.isfinite(sd.read_tracks(path).values).all()
