import numpy as np
import pytest
from numpy.testing import assert_allclose

import skdiffusion as sd
from skdiffusion.diagnostics import spatial_map

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def patch(n_tracks, diffusion, x):
    X, _ = sd.simulate.make_tracks(
        n_tracks, 4, diffusion=diffusion, localization_error=0.03, dt=0.01, random_state=x
    )
    points = np.asarray(X)
    return points - points[:, :1] + [x, 5]


def test_short_tracks_give_each_square_its_own_values():
    points = np.vstack([patch(1000, 0.005, 5), patch(1000, 2.0, 15), patch(3, 2.0, 35)])
    table = spatial_map(sd.Trajectories(points, dt=0.01), bin_size=10)
    assert table["x"].tolist() == [5, 15, 25, 35]
    assert table["n_steps"].tolist() == [3000, 3000, 0, 9]
    assert table["n_tracks"].tolist() == [1000, 1000, 0, 3]
    assert_allclose(table["diffusion"], [0, 2, np.nan, np.nan], rtol=0.1, atol=0.05)
    assert_allclose(table["bound_fraction"], [1, 0, np.nan, np.nan], atol=0.05)


def test_labels_share_a_field_of_view_but_files_do_not():
    X = sd.Trajectories(np.vstack([patch(20, 1.0, 5), patch(20, 1.0, 15)]), dt=0.01)
    cells = X.filter(mask=np.tile([1, 1, 1, 2, 2], (3, 1)), mask_pixel_size=4)
    assert spatial_map(cells, min_steps=500)["diffusion"].isna().all()
    table = X.to_dataframe(file=np.repeat(["a", "b"], 20))
    with pytest.raises(ValueError, match="same_field"):
        spatial_map(sd.Trajectories.from_dataframe(table))
    assert (
        spatial_map(sd.Trajectories.from_dataframe(table), same_field=True)["n_steps"].sum() == 120
    )
