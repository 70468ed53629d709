import numpy as np
import pytest
from numpy.testing import assert_allclose

import skdiffusion as sd


def along_x(*tracks, **options):
    points = [np.column_stack([x, np.zeros(len(x))]) for x in tracks]
    return sd.Trajectories(points, length_unit="pixel", **options)


def test_a_track_is_cut_at_the_edge_and_goes_on_as_a_new_one():
    X = along_x([0, 1.4, 1.6, 1, 0], [2, 9, -1], errors=[[1, 2, 3, 4, 5], [6, 7, 8]], ids=[7, 8])
    kept = X.filter(mask=[[255, 255, 0]])
    assert kept.frames.tolist() == [[0, 1], [3, 4]]
    assert kept.errors.tolist() == [[1, 2], [4, 5]]
    assert kept.ids.tolist() == [7, "7#2"]
    assert kept.sources is None
    assert (kept.left_out, X.left_out) == ({"points outside the mask": 4}, {})


def test_each_label_is_a_cell_that_survives_saving(tmp_path):
    kept = along_x([0, 0.1, 0, 0.1, 1, 1.1], [1, 1.2]).filter(mask=[[3, 5]])
    assert kept.sources.tolist() == ["label 3", "label 5", "label 5"]
    assert kept.left_out == {"steps between labels": 1}
    sd.write_tracks(kept, tmp_path / "kept.csv")
    again = sd.read_tracks(tmp_path / "kept.csv")
    assert (list(again.ids), list(again.sources)) == (list(kept.ids), list(kept.sources))


def test_every_point_is_kept_or_counted():
    X = along_x([0] * 6, [0] * 2, [0] * 3, [0])
    kept = X.filter(2, 3, frames=(1, 4))
    assert kept.frames.tolist() == [[1, 2]]
    assert list(kept.left_out.values()) == [5, 1, 4]
    assert len(X.filter(frames=(9, None), mask=[[1, 2]])) == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frames": (3, 1)}, "Swap"),
        ({"frames": 3}, "two whole"),
        ({"mask": [[1]]}, "mask_pixel_size"),
        ({"mask_pixel_size": 1}, "without a mask"),
        ({"mask": np.ones((2, 2, 2)), "mask_pixel_size": 1}, "stack"),
        ({"mask": [[0.5]], "mask_pixel_size": 1}, "Threshold"),
        ({"mask": {"a": [[1]]}, "mask_pixel_size": 1}, "no entry"),
    ],
)
def test_mistakes_are_explained(options, message):
    with pytest.raises(ValueError, match=message):
        sd.Trajectories([np.zeros((2, 2))]).filter(**options)


def test_a_pixel_size_per_axis(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("track,frame,x,y,z,localization_error\n1,0,1,2,3,1\n1,1,2,3,4,1\n")
    X = sd.read_tracks(path, pixel_size=(0.1, 0.1, 0.3))
    assert_allclose(X[0][0], [0.1, 0.2, 0.9])
    assert_allclose(X.errors[0][0], [0.1, 0.1, 0.3])
    assert sd.read_tracks(path, pixel_size=(0.1, 0.1, 0.3), n_dims=2).errors.values.ndim == 1
    with pytest.raises(sd.FileFormatError, match="one for each"):
        sd.read_tracks(path, pixel_size=(0.1, 0.1))
