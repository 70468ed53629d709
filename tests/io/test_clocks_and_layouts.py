"""Clocks and layouts of tables, checked against the points that were written."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skdiffusion as sd
from tests.io import files

pytestmark = pytest.mark.filterwarnings("error::skdiffusion.DataWarning")


def table(count=40, length=15, missing=0.0, seed=0):
    random = np.random.default_rng(seed)
    frames = random.integers(2000, size=(count, 1)) + np.arange(length)
    steps = random.normal(0, 0.1, (count, length, 2))
    x, y = (random.uniform(10, 40, (count, 1, 2)) + steps.cumsum(1)).reshape(-1, 2).T.round(4)
    tracks = np.arange(count).repeat(length)
    rows = pd.DataFrame({"track": tracks, "frame": frames.ravel(), "x": x, "y": y})
    return rows[random.random(len(rows)) >= missing].reset_index(drop=True)


TABLE = table()
TEXT = TABLE.to_csv(index=False)
BLOCKS = [rows.reset_index(drop=True) for _, rows in TABLE.groupby("track")]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        text = content if isinstance(content, str) else content.to_csv(index=False)
        (tmp_path / "tracks.csv").write_text(text, encoding="utf-8")
        return sd.read_tracks(tmp_path / "tracks.csv", **options)

    return read


def timed(rows, times, name="time (s)"):
    return rows.drop(columns="frame").assign(**{name: times})


def doubted(words):
    return pytest.warns(sd.DataWarning, match=words)


def assert_holds(X, rows=TABLE, dt=None):
    """The same positions, and the same number of frames in every step."""
    assert_allclose(X.values, rows[["x", "y"]])
    within = np.diff(rows["track"]) == 0
    assert_array_equal(np.diff(X.positions.owners) == 0, within)
    assert_array_equal(np.diff(X.frames.values)[within], np.diff(rows["frame"])[within])
    assert X.dt == dt


@pytest.mark.parametrize("dt", [0.011, 0.015, 0.0167, 0.022])
@pytest.mark.parametrize("is_told", [True, False])
def test_rounded_times_keep_their_real_gaps(dt, is_told, read):
    rows = table(missing=0.1)
    X = read(timed(rows, (rows["frame"] * dt).round(2)), dt=dt if is_told else None)
    assert_holds(X, rows, dt)


def test_rounded_times_with_a_clock_per_track(read):
    starts = np.random.default_rng(0).uniform(0, 9, 40)[TABLE["track"]]
    assert_holds(read(timed(TABLE, (starts + TABLE["frame"] * 0.015).round(2))), dt=0.015)


@pytest.mark.parametrize(
    ("count", "length", "missing"), [(300, 3, 0.1), (10, 5, 0.1), (99, 4, 0.02)]
)
def test_gaps_in_short_tracks_are_not_rounding(count, length, missing, read):
    rows = table(count, length, missing)
    assert_holds(read(timed(rows, rows["frame"] / 100)), rows, 0.01)


def test_a_frame_that_all_tracks_lack_is_a_gap(read):
    rows = TABLE.assign(frame=TABLE.index % 15).query("frame != 7")
    assert_holds(read(timed(rows, rows["frame"] / 100)), rows, 0.01)


@pytest.mark.parametrize(("tick", "dt"), [(1, 0.5), (20, 0.02), (7.5, 0.0075), (0.02, 0.02)])
def test_a_clock_without_a_unit(tick, dt, read):
    rows = table(missing=0.1)
    assert_holds(read(timed(rows, rows["frame"] * tick, "t"), dt=dt), rows, dt)


def test_a_clock_that_counts_every_other_frame(read):
    rows = TABLE.assign(frame=2 * TABLE["frame"])
    assert_holds(read(timed(rows, rows["frame"], "time (frames)"), dt=0.02), rows, 0.02)
    with doubted("no step is shorter than 2 frames"):
        assert_holds(read(timed(rows, rows["frame"], "t"), dt=0.02), rows, 0.02)
    assert_holds(read(TABLE.assign(t=rows["frame"] / 100), dt=0.02), dt=0.02)


def test_times_without_a_unit_are_compared_with_dt(read):
    rows = TABLE.assign(t=TABLE["frame"] * 0.05)
    assert "give dt as 0.05" in read(rows).provenance[0].notes[0]
    assert_holds(read(rows, dt=0.05), dt=0.05)
    for content in (rows, rows.drop(columns="frame")):
        with doubted("not dt=0.02"):
            read(content, dt=0.02)


def test_frames_closer_than_the_last_digit(read):
    rows = timed(TABLE, (TABLE["frame"] * 0.004).round(2))
    with doubted("exact dt"), pytest.raises(sd.FileFormatError, match="more than one point"):
        read(rows)
    assert_holds(read(rows, dt=0.004), dt=0.004)
    assert_holds(read(rows.assign(frame=TABLE["frame"]), dt=0.004), dt=0.004)


def test_jitter_keeps_real_gaps(read):
    rows = table(missing=0.1)
    times = (rows["frame"] + np.random.default_rng(0).uniform(-0.2, 0.2, len(rows))) / 100
    with doubted("jitter"):
        assert_holds(read(timed(rows, times), dt=0.01), rows, 0.01)
    assert_holds(read(rows.assign(**{"time (s)": times}), dt=0.01), rows, 0.01)


def test_times_on_no_grid_are_kept_unless_there_are_frames(read):
    times = np.random.default_rng(0).exponential(0.01, len(TABLE)).cumsum()
    X = read(timed(TABLE, times))
    assert X.has_uneven_times
    assert_allclose(X.times.values, times)
    assert "column of their numbers" in X.provenance[0].notes[0]
    with doubted("do not keep step.*delete the column of frames"):
        X = read(TABLE.assign(**{"time (s)": times}))
    assert_holds(X, dt=pytest.approx(0.01, rel=0.2))


@pytest.mark.parametrize("length", [2, 500])
def test_a_single_pause_becomes_a_gap(length, read):
    shots = TABLE["frame"] + (length - 1) * (TABLE["frame"] > TABLE["frame"][5])
    with doubted("dropped"):
        X = read(TABLE.assign(**{"time (s)": (shots * 0.0103).round(4)}))
    assert_holds(X, TABLE.assign(frame=shots), 0.0103)


def test_a_header_that_disagrees_with_the_times(read):
    rows = TABLE.assign(**{"time (s)": TABLE["frame"] * 0.02})
    text = "Width,Frame_Duration(s)\n512,0.05\n" + rows.to_csv(index=False)
    with doubted("give dt=0.05"):
        assert_holds(read(text), dt=0.02)
    assert_holds(read(text, dt=0.05), dt=0.05)


def test_cells_of_a_mat_file_with_two_clocks(tmp_path):
    rows = table(missing=0.1)
    columns = rows.assign(t=rows["frame"] * 0.02)[["frame", "t", "x", "y"]]
    cells = [track.to_numpy() for _, track in columns.groupby(rows["track"])]
    files.write_mat(tmp_path / "a.mat", {"tracks": cells})
    assert_holds(sd.read_tracks(tmp_path / "a.mat", dt=0.02), rows, 0.02)


@pytest.mark.parametrize(
    "labels", [{"Replicate": "1234"}, {"condition": "aabb", "cell": "1212"}], ids=str
)
def test_movies_named_by_other_columns(labels, read):
    movies = [table(10, seed=n).assign(**{k: v[n] for k, v in labels.items()}) for n in range(4)]
    for X in (read(pd.concat(movies)), sd.Trajectories.from_dataframe(pd.concat(movies))):
        assert (set(X.lengths), len(set(X.sources))) == ({15}, 4)
        assert_holds(X[X.sources == X.sources[0]], movies[0])


def test_a_column_of_any_name_can_tell_movies_apart(read):
    rows = pd.concat([TABLE.assign(Zelle="a"), table(seed=1).assign(Zelle="b")])
    rows.iloc[3, -1] = "a "
    assert_holds(read(rows, columns={"file": "Zelle"})[:40])


@pytest.mark.parametrize(
    "labels", [{"cell": TABLE.index % 15 < 8}, {"condition": TABLE["track"] % 2}], ids=list
)
def test_labels_of_points_or_tracks_are_not_movies(labels, read):
    assert_holds(X := read(TABLE.assign(**labels)))
    assert len(set(X.sources)) == 1


@pytest.mark.parametrize(
    "change",
    [
        lambda rows, n: rows.add_suffix(f".{n}" if n else ""),
        lambda rows, n: rows.add_suffix(f"_{n}"),
        lambda rows, n: rows.drop(columns="track"),
        lambda rows, n: rows.assign(track=1),
    ],
    ids=["from pandas", "numbered", "no ids", "one id"],
)
def test_blocks_side_by_side(change, read):
    assert_holds(
        read(pd.concat([change(rows, n) for n, rows in enumerate(BLOCKS[:4])], axis=1)), TABLE[:60]
    )


def test_a_blank_position_in_a_block_is_counted(read):
    blocks = [BLOCKS[0].assign(x=BLOCKS[0]["x"].mask(BLOCKS[0].index == 3)), BLOCKS[1][:9]]
    assert read(pd.concat(blocks, axis=1)).left_out == {"points without a position": 1}


def test_positions_that_are_left_unread(read):
    twice = pd.concat([TABLE.assign(x=TABLE["y"]), TABLE[["x", "y"]]], axis=1)
    with doubted("Column 5 is also named 'x'"):
        read(twice)
    assert_holds(read(twice, columns=["track", "frame", None, None, "x", "y"]))
    rows = TABLE.rename(columns={"y": "vertical"})
    with doubted("'vertical' is the second"):
        read(rows)
    assert_holds(read(rows, columns={"y": "vertical"}))
    assert read(rows, n_dims=1).n_dims == read(rows.assign(vertical=900 * rows["x"])).n_dims == 1
    with doubted(r"coords=\['x', 'vertical'\]"):
        sd.Trajectories.from_dataframe(rows)
    assert_holds(sd.Trajectories.from_dataframe(rows, coords=["x", "vertical"]))


def test_rows_that_lack_a_cell(read):
    assert_holds(read(TABLE.reset_index().to_csv(index=False).replace("y\n", "y,comment\n")))
    lines = TABLE.assign(area=20.5).to_csv(index=False).splitlines(keepends=True)
    lines[15] = lines[15].replace(f",{TABLE['x'][14]},", ",")
    with doubted("Line 16 has fewer cells"):
        read("".join(lines))
    assert_holds(read("".join(lines[:15] + lines[16:])), TABLE.drop(14))


@pytest.mark.parametrize(("last", "lost"), [("y", -1), ("frame", 1), ("track", 1)])
def test_a_file_cut_in_its_last_number(last, lost, read):
    columns = [*TABLE.columns.drop(last), last]
    text = TABLE[columns].to_csv(index=False).rstrip()
    assert_holds(read(text))
    with doubted("last number"):
        X = read(text[:-lost] if lost > 0 else text[: text.rindex(",") + 2])
    assert_holds(X, TABLE[:-1])


def test_ids_with_dots_for_thousands(read):
    rows = TABLE.assign(track=TABLE["track"].astype(str).replace("39", "1.000"))
    X = read(rows.to_csv(index=False, sep=";", decimal=","))
    assert_holds(X)
    assert X.ids[-1] == 1000


def test_errors_are_converted_filled_or_noted(read):
    microns = TABLE.rename(columns={"x": "x [um]", "y": "y [um]"})
    assert_allclose(read(microns.assign(**{"uncertainty_xy [nm]": 20})).errors.values, 0.02)
    for rows in (microns.assign(**{"ep [px]": 0.2}), TABLE.assign(error_x=0.2)):
        X = read(rows)
        assert X.errors is None
        assert "left out" in " ".join(X.provenance[0].notes)
    rows = TABLE.assign(z=0, x_err=0.1, y_err=np.where(TABLE.index % 4, 0.2, np.nan))
    X = sd.Trajectories.from_dataframe(rows)
    assert_allclose(X.errors.values, np.tile([0.1, 0.2], (600, 1)))
    assert X.provenance[0].notes[0].startswith("150 points have no")


MICRONS = TEXT.replace("x,y", "x [um],y [um]")
WITH_Z = TABLE.assign(z=TABLE.index).to_csv(index=False).replace("x,y,z", "x [um],y [um],z [px]")
BARE = TEXT.partition("\n")[2]


@pytest.mark.parametrize(
    ("text", "options", "advice", "remedy"),
    [
        (MICRONS, {"pixel_size": 0.1}, "Leave it out", {}),
        (WITH_Z, {}, "n_dims=2", {"n_dims": 2}),
        (TEXT, {"format": "isbi"}, "Leave out format", {}),
        (TEXT, {"pixel_size": [1]}, "one for each", {"pixel_size": [1, 1]}),
        (BARE, {}, "'trc' have a known order", {"format": "trc"}),
        (BARE, {}, "list them in order", {"columns": ["track", "frame", "x", "y"]}),
        (TEXT.replace("track", "Spur"), {}, "Name the columns", {"columns": {"track": "Spur"}}),
        (TEXT + TEXT.split("\n")[-2], {}, "found twice", {"duplicates": "first"}),
        (TEXT + TEXT.split("\n")[-2], {}, "found twice", {"duplicates": "mean"}),
    ],
    ids=lambda value: "" if len(str(value)) > 40 else str(value),
)
def test_refusals_give_advice_that_works(text, options, advice, remedy, read):
    with pytest.raises(sd.FileFormatError, match=advice):
        read(text, **options)
    assert_holds(read(text, **remedy))
