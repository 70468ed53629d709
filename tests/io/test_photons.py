import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

from skdiffusion import FileFormatError, read_photons
from tests.io.files import write_photon_hdf5


@pytest.fixture
def read(tmp_path):
    def read(text, **arguments):
        (tmp_path / "data").write_text(text)
        return read_photons(tmp_path / "data", **arguments)

    return read


def test_detector_maps_and_spots(tmp_path):
    spots = "photon_data0", "photon_data1"
    path = write_photon_hdf5(
        tmp_path / "a", np.arange(6) + 2**40, [0, 1, 2, 3, 3, 7], spots, [2, 3], [0, 1]
    )
    X = read_photons(path)
    assert X.counts.sums().tolist() == [[3, 2], [3, 2]]
    assert X.left_out == {"photons of other detectors": 2}
    assert read_photons(path, donor=[0], acceptor=[7]).values.sum() == 4


@pytest.mark.parametrize(
    ("specs", "kept"),
    [
        ({"alex_period": 10, "alex_offset": 1, "alex_excitation_period1": [0, 3]}, [1, 2, 3]),
        ({"alex_period": 10, "alex_excitation_period1": [8, 2]}, [0, 1, 8, 9]),
        ({"nanotimes": np.arange(10)[::-1], "alex_excitation_period1": [0, 1, 4, 6]}, [4, 5, 9]),
    ],
)
def test_only_photons_under_donor_excitation_are_kept(specs, kept, tmp_path):
    X = read_photons(
        write_photon_hdf5(
            tmp_path / "a", np.arange(10, dtype=np.uint64), np.arange(10) % 2, **specs
        )
    )
    assert_allclose(X.times[0] * 1e6, kept)
    assert sum(X.left_out.values()) == 10 - len(kept)


def test_bursts_are_found_and_those_without_an_acceptor_left_out(tmp_path):
    random = np.random.default_rng(0)
    bursts = np.arange(1, 41)[:, None] * 250_000 + random.integers(1000, size=(40, 200))
    ticks = np.append(bursts, random.integers(10**7, size=10_000))
    detectors = np.append(
        random.random((40, 200)) < np.tile([0.5, 0], 20)[:, None], random.random(10_000) < 0.2
    )
    lasers = {
        "alex_period": 10,
        "alex_excitation_period1": [0, 5],
        "alex_excitation_period2": [5, 10],
    }
    X = read_photons(
        write_photon_hdf5(
            tmp_path / "a", np.sort(ticks), detectors[ticks.argsort()].astype(int), **lasers
        )
    )
    assert (len(X), len(X.alternation)) == (20, 40)
    assert X.alternation[::2, :2].tolist() == X.counts.sums().tolist()
    assert_allclose(X.alternation[:, 2].reshape(20, 2).mean(axis=0), [50, 0], atol=8)
    assert_allclose(X.background, [400, 100], rtol=0.25)
    assert X.values.sum() + sum(X.left_out.values()) == len(ticks)


def test_unsuitable_hdf5_files(tmp_path):
    path = write_photon_hdf5(tmp_path / "a", np.array([10, 30, 20], dtype=np.uint64), [0, 1, 0])
    with pytest.raises(FileFormatError, match="photon 2 arrives at 20"):
        read_photons(path)
    with h5py.File(path, "r+") as file:
        del file["photon_data/timestamps"]
        file["photon_data/timestamps"] = h5py.ExternalLink("other.h5", "times")
    with pytest.raises(FileFormatError, match="another file"):
        read_photons(path)
    with pytest.raises(FileFormatError, match="does not say when"):
        read_photons(write_photon_hdf5(path, [1, 2], [0, 1], measurement_type="smFRET-usALEX"))
    h5py.File(path, "w").close()
    with pytest.raises(FileFormatError, match="not Photon-HDF5"):
        read_photons(path)


def test_tables_of_single_photons(read):
    X = read("burst,time [ms],channel\nb,5,donor\na,1,acceptor\nb,7,Acceptor\n")
    assert [trace.tolist() for trace in X] == [[[1, 0], [0, 1]], [[0, 1]]]
    assert_allclose(X.times.values, [0.005, 0.007, 0.001])
    X = read(
        "10 2\n30 0\n", columns=["time", "detector"], time_unit=1e-8, donor=[2, 3], acceptor=[0]
    )
    assert X[0].tolist() == [[1, 0], [0, 1]]


def test_tables_of_counts(read):
    assert read("donor, acceptor, , \n3,4,,\n5,6,,\n", dt=0.1)[0].tolist() == [[3, 4], [5, 6]]
    with pytest.warns(UserWarning, match="taken as ms"):
        assert read("130\t6\t36\n140\t7\t30\n").dt == 0.01
    assert read("130\t6\t36\n140\t7\t30\n", time_unit="s").dt == 10


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("donor,acceptor\n3,4\n", "dt="),
        ("0.1 3 4\n0.2 3 4\n", "time_unit="),
        ("time,detector\n1,0\n", "time_unit="),
        ("t [s],detector\n1,0\n", "donor= and acceptor="),
        ("t [s],donor,acceptor\n1,1,1\n2,1,1\n4,1,1\n", "line 4 does not follow"),
        ("t [s],donor,acceptor\n1,1,1\n2,,1\n", "Line 3 has no number"),
        ("t [s],channel\n#REF!,donor\n2,acceptor\n", "Line 2 has '#REF!'"),
        ("donor,acceptor\n310.5,-12.2\n", "Camera intensities"),
        ("track,frame,x\n1,2,3\n", "which columns hold the photons"),
    ],
)
def test_refusals_name_the_cause(text, message, read):
    with pytest.raises(FileFormatError, match=message):
        read(text)


def test_public_files(samples):
    stream = read_photons(samples / "photon_hdf5/smfbox_6A1.hdf5", bursts=False)
    assert stream.values.sum(axis=0).tolist() == [645_235, 171_548]
    counts = read_photons(samples / "fret_binned/kinsoft_ACTR_NCBD_10ms", time_unit="ms")
    assert (len(counts), len(counts.values), counts.dt) == (5, 33_115, 0.01)
    with pytest.raises(FileFormatError, match="Camera intensities"):
        read_photons(samples / "fret_binned/kinsoft_challenge_level1/trace_1.txt")
