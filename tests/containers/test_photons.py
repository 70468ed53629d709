import numpy as np
import pytest

from skdiffusion import PhotonBinner, PhotonTraces


@pytest.mark.parametrize("value", [2.5, -1, np.nan])
def test_camera_intensities_are_refused_with_the_reason(value):
    with pytest.raises(ValueError, match=r"Trace 1 .* bin 0.*Camera intensities"):
        PhotonTraces([[[1, 2]], [[3, value]]], dt=0.1)


def test_falling_unsigned_times_are_named():
    with pytest.raises(ValueError, match=r"trace 0, photon 2 arrives at 20"):
        PhotonTraces.from_timestamps(np.array([10, 30, 20], dtype=np.uint64), [0, 1, 0])


def test_binning_keeps_every_photon_in_its_own_trace():
    X = PhotonTraces.from_timestamps([[5, 6, 27], [], [1, 2]], [[1, 0, 1], [], [0, 0]], unit=0.1)
    binned = PhotonBinner(1.0).fit_transform(X)
    assert [trace.tolist() for trace in binned] == [[[1, 1], [0, 0], [0, 1]], [], [[2, 0]]]
    assert PhotonBinner(2.0).fit_transform(binned)[0].tolist() == [[1, 1], [0, 1]]
    with pytest.raises(ValueError, match="whole multiple"):
        PhotonBinner(1.5).fit(binned)
