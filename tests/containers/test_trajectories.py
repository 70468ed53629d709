import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import skdiffusion as sd
from skdiffusion import Trajectories


@pytest.fixture
def table():
    columns = {"particle": [7, 7, 7, 2, 2], "frame": [0, 1, 3, 5, 6]}
    return pd.DataFrame(columns | {"x": [0.0, 1, 2, 5, 6], "y": [0.0, 2, 1, 5, 4]})


def assert_same(first, second):
    pd.testing.assert_frame_equal(first.to_dataframe(), second.to_dataframe())
    assert (first.dt, first.length_unit) == (second.dt, second.length_unit)


def test_order_of_rows_does_not_matter(table):
    X = Trajectories.from_dataframe(table)
    assert X.ids.tolist() == [2, 7]
    assert X.frames[1].tolist() == [0, 1, 3]
    assert_same(X, Trajectories.from_dataframe(table.sample(frac=1, random_state=0)))


def test_nan_position_is_a_missing_frame(table):
    without = Trajectories.from_dataframe(table.drop(index=1))
    table.loc[1, "y"] = np.nan
    X = Trajectories.from_dataframe(table)
    assert_same(X, without)
    assert X.left_out == {"points without a position": 1}
    assert Trajectories([[[0.0], [np.nan], [1.0]]]).frames[0].tolist() == [0, 2]


@pytest.mark.parametrize(
    ("duplicates", "x"), [("first", [5, 6, 0, 1]), ("mean", [5, 6, 0, 1.5]), ("drop_track", [5, 6])]
)
def test_repeated_frames(table, duplicates, x):
    table.loc[2, "frame"] = 1
    with pytest.raises(ValueError, match=r"Track 7 .* frame 1.*duplicates="):
        Trajectories.from_dataframe(table)
    X = Trajectories.from_dataframe(table, duplicates=duplicates)
    assert X.values[:, 0].tolist() == x
    assert sum(X.left_out.values()) == 5 - len(x)


@pytest.mark.parametrize("drop", [True, False])
def test_names_may_be_index_levels(table, drop):
    indexed = table.set_index(["frame", "particle"], drop=drop)
    assert_same(Trajectories.from_dataframe(indexed), Trajectories.from_dataframe(table))


@pytest.mark.parametrize("ids", [[3, 17, "a"], [10**9 + 1, 10**9 + 2, 2**60 + 1]])
def test_ids_are_kept_and_key_results(ids):
    table = sd.simulate.make_tracks(3, 9, random_state=0)[0].to_dataframe()
    table["track"] = np.array(ids, dtype=object)[table["track"]]
    X = Trajectories.from_dataframe(table)
    assert sd.DiffusionMLE().fit(X).estimate_tracks(X).index.tolist() == ids


@pytest.mark.parametrize("mark", [None, np.nan, "", "None", -1, "-1"])
def test_untracked_spots_are_counted_and_never_joined(table, mark):
    X = Trajectories.from_dataframe(table.assign(particle=[7, mark, mark, 2, 2]))
    assert X.lengths.tolist() == [2, 1]
    assert X.left_out == {"spots in no track": 2}


def test_small_frame_types_do_not_wrap():
    X = Trajectories([np.zeros((3, 1))], frames=[np.array([250, 3, 255], dtype=np.uint8)])
    assert sd.Increments().fit_transform(X).durations[0].tolist() == [247, 5]


def test_constant_axis_is_no_dimension(table):
    assert Trajectories.from_dataframe(table.assign(z=0.3)).n_dims == 2


def test_pixel_size_scales_errors_too_and_only_once(table):
    X = Trajectories.from_dataframe(table.assign(e=1.0), errors="e", pixel_size=0.1)
    assert (X.length_unit, X[0][0, 0], X.errors[0][0]) == ("µm", 0.5, 0.1)
    assert_same(Trajectories.from_dataframe(X.to_dataframe()), X)
    with pytest.raises(ValueError, match="already in µm"):
        Trajectories.from_dataframe(X.to_dataframe(), pixel_size=0.1)


def test_results_join_onto_the_users_table(table):
    X = Trajectories.from_dataframe(table)
    results = X.to_dataframe(state=sd.Ragged([[1], [0, 1]]), own=[0.5, 0.7], p=np.eye(2))
    joined = table.merge(results, left_on=["particle", "frame"], right_on=["track", "frame"])
    assert joined["state"].fillna(-1).tolist() == [0, 1, -1, 1, -1]
    assert joined["own"].tolist() == [0.7, 0.7, 0.7, 0.5, 0.5]
    assert joined["p_1"].tolist() == [1, 1, 1, 0, 0]
    with pytest.raises(ValueError, match="each track, point or step"):
        X.to_dataframe(state=[1, 2, 3])


def test_exports_for_trackpy_and_napari(table):
    X = Trajectories.from_dataframe(table)
    assert X.to_trackpy().columns.tolist() == ["particle", "frame", "x", "y"]
    assert_array_equal(X.to_napari()[[1, 3]], [[0, 6, 4, 6], [1, 1, 2, 1]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"frames": [[0, 0.5]]}, "whole number"),
        ({"frames": [[0]]}, "one row per point"),
        ({"errors": [[1, -1]]}, "negative"),
        ({"ids": [1, 2]}, "one per track"),
        ({"dt": 0}, "positive"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        Trajectories([[[0.0], [1.0]]], **arguments)


def test_unlike_tracks_are_not_pooled():
    with pytest.raises(ValueError, match="dt"):
        np.concatenate([Trajectories([[[0.0]]], dt=1), Trajectories([[[0.0]]], dt=2)])


def test_a_table_keeps_the_file_of_each_track():
    table = pd.DataFrame({"track": [7, 2, 7], "frame": [0, 0, 1], "x": [0, 1, 2], "file": [*"bab"]})
    assert Trajectories.from_dataframe(table).sources.tolist() == ["a", "b"]


def test_frames_do_not_pass_for_coordinates():
    with pytest.raises(ValueError, match="'frame' would be taken for a coordinate"):
        Trajectories([pd.DataFrame({"frame": [0, 1], "x": [0.0, 1.0]})])
