"""Tracks with times in place of frames."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import skdiffusion as sd

TRACKS = [[[0, 0], [1, 0], [np.nan, 0], [1, 2]], [[5, 5], [6, 4]]]
TIMES = [[0.31, 0.1, 0.4, 0.47], [2, 2.13]]


def test_points_are_sorted_by_time_and_keep_it_through_every_selection():
    X = sd.Trajectories(TRACKS, times=TIMES, length_unit="pixel")
    assert (X.has_uneven_times, X.dt) == (True, None)
    assert "uneven times" in repr(X)
    assert X.times[0].tolist() == [0.1, 0.31, 0.47]
    assert X[0][:, 0].tolist() == [1, 0, 1]
    assert np.concatenate([X[[1]], X[[0]]]).times[0].tolist() == [2, 2.13]
    assert X.filter(mask=[[1, 1]]).times[0].tolist() == [0.1, 0.31]
    again = sd.Trajectories.from_dataframe(X.to_dataframe()[::-1])
    assert again.has_uneven_times
    assert_array_equal(again.times.values, X.times.values)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_times_on_a_grid_become_frames(dtype):
    frames = np.array([3, 4, 6, 7, 500])
    X = sd.Trajectories([np.zeros((5, 2))], times=[(frames * 0.007).astype(dtype)])
    assert not X.has_uneven_times
    assert X.dt == pytest.approx(0.007)
    assert_array_equal(X.frames[0], frames)


def test_a_given_dt_counts_the_frames():
    table = pd.DataFrame({"track": 1, "t": [0.0, 0.2, 0.5], "x": [0, 1, 3], "y": [2, 1, 0]})
    assert sd.Trajectories.from_dataframe(table, time="t", dt=0.1).frames[0].tolist() == [0, 2, 5]
    assert sd.Trajectories.from_dataframe(table, time="t").has_uneven_times


def test_frames_without_gaps_join_uneven_times_and_those_with_gaps_do_not():
    X = sd.Trajectories(TRACKS, times=TIMES)
    joined = np.concatenate([X, sd.Trajectories(TRACKS[1:], dt=0.5)])
    assert joined.times[2].tolist() == [0, 0.5]
    with pytest.raises(ValueError, match="Analyse them separately"):
        np.concatenate([X, sd.Trajectories(TRACKS, dt=0.5)])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"times": TIMES, "frames": [[0, 1, 2, 3], [0, 1]]}, "not both"),
        ({"times": TIMES, "dt": 0.1}, "Leave out dt"),
        ({"times": [[0, 1, 2, 3], [2.5, 2.5]]}, "Track 1 has more than one point at time 2.5"),
        ({"times": [[0, 1, 2, 3], [2, np.nan]]}, "without a finite time"),
        ({"times": TIMES[:1]}, "1 entries for 2 tracks"),
    ],
)
def test_bad_times_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        sd.Trajectories(TRACKS, **arguments)
