"""Times on no grid of frames, and the files of MINFLUX."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

import skdiffusion as sd

pytestmark = pytest.mark.filterwarnings("error::skdiffusion.DataWarning")
SHAPE = 30, 40
OWNERS = np.arange(SHAPE[0]).repeat(SHAPE[1])
WAITS = {
    "log-normal": lambda random: random.lognormal(-7, 0.7, SHAPE),
    "nearly even": lambda random: random.lognormal(-7, 0.06, SHAPE),
    "ticks": lambda random: 25e-9 * random.integers(4000, 40_000, SHAPE),
    "coarse ticks": lambda random: 1e-5 * random.geometric(0.05, SHAPE),
    "cycles": lambda random: 15e-6 + 130e-6 * random.geometric(0.5, SHAPE),
    "cycles that vary": lambda random: (
        150e-6 * random.geometric(0.6, SHAPE) + 25e-9 * random.integers(40, size=SHAPE)
    ),
}


def walk(kind="log-normal", seed=0):
    """Return times in seconds and positions in µm."""
    random = np.random.default_rng(seed)
    waits = WAITS[kind](random)
    steps = random.normal(size=(*SHAPE, 3)) * np.sqrt(waits)[..., None]
    positions = steps.cumsum(axis=1) + random.uniform(1, 9, (SHAPE[0], 1, 3))
    return waits.ravel().cumsum() + OWNERS, positions.reshape(-1, 3)


TIMES, POSITIONS = walk()


def save(path, names="track,time [s],x [um],y [um]", times=TIMES, positions=POSITIONS):
    columns = [OWNERS[: len(times)], times, *positions[: len(times)].T]
    pd.DataFrame(dict(zip(names.split(","), columns, strict=False))).to_csv(path, index=False)
    return path


def assert_holds(X, n_dims=2, times=TIMES, positions=POSITIONS):
    assert (X.has_uneven_times, X.dt, X.length_unit, len(X)) == (True, None, "µm", SHAPE[0])
    assert_allclose(X.times.values, times, rtol=1e-12)
    assert_allclose(X.values, positions[:, :n_dims], rtol=1e-12)


def notes(X):
    return " ".join(X.provenance[0].notes)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", WAITS)
def test_uneven_waits_are_not_taken_for_frames(kind, seed, tmp_path):
    times, positions = walk(kind, seed)
    X = sd.read_tracks(save(tmp_path / "a", times=times, positions=positions))
    assert_holds(X, times=times, positions=positions)
    assert "no grid of frames" in notes(X)


def test_the_unit_of_times_is_stated_or_said_to_be_assumed(tmp_path):
    X = sd.read_tracks(save(tmp_path / "a", "track,time,x [um],y [um]"))
    assert_holds(X)
    assert "assumed to be seconds" in notes(X)
    X = sd.read_tracks(save(tmp_path / "a", "track,time [ms],x [um],y [um]", 1000 * TIMES))
    assert_holds(X)
    assert "assumed" not in notes(X)


def test_dt_is_not_dropped_in_silence(tmp_path):
    with pytest.warns(sd.DataWarning, match="0.001 s is not used"):
        assert_holds(sd.read_tracks(save(tmp_path / "a"), dt=0.001))


@pytest.mark.parametrize(
    ("names", "per_micrometre", "options", "assumed"),
    [
        ("tid,tim,x,y", 1e3, {}, "in nm"),
        ("tid,t,x,y", 1e3, {}, "in nm"),
        ("tid,tim,x,y", 1e-6, {}, "in metres"),
        ("track,t,x,y", 1e-6, {}, "in metres"),
        ("tid,tim,x,y", 1e3, {"pixel_size": 1e-3}, ""),
        ("tid,tim,x,y", 1, {"pixel_size": 1}, ""),
        ("tid,tim,x [um],y [um]", 1, {}, ""),
    ],
)
def test_units_of_minflux_tables(names, per_micrometre, options, assumed, tmp_path):
    X = sd.read_tracks(save(tmp_path / "a", names, TIMES, POSITIONS * per_micrometre), **options)
    assert_holds(X)
    assert f"assumed to be {assumed}" in notes(X) if assumed else "assumed" not in notes(X)


def test_names_of_minflux_on_frames(tmp_path):
    X = sd.read_tracks(save(tmp_path / "a", "tid,t,x,y", np.arange(len(TIMES))))
    assert (X.has_uneven_times, X.dt, X.length_unit) == (False, None, None)
    X = sd.read_tracks(
        save(tmp_path / "a", "tid,t,x,y", np.arange(len(TIMES)) / 100, 1e3 * POSITIONS)
    )
    assert (X.has_uneven_times, X.dt, X.length_unit) == (False, 0.01, "µm")


def older_records(n_dims):
    """A record per localisation, then an invalid one."""
    iteration = [("itr", "<i4"), ("loc", "<f8", (3,))]
    fields = [("itr", iteration, (4,)), ("tim", "<f8"), ("tid", "<i4"), ("vld", "?")]
    records = np.zeros(len(TIMES) + 1, fields)
    records["itr"]["loc"][:, :-1] = np.nan
    records["itr"]["loc"][:-1, -1, :n_dims] = POSITIONS[:, :n_dims] / 1e6
    records["tim"][:-1], records["tid"][:-1], records["vld"][:-1] = TIMES, OWNERS, True
    return records


def newer_records(n_dims):
    """A record per iteration, of which every other is a localisation's last."""
    older = older_records(n_dims).repeat(2)
    fields = [("vld", "?"), ("fnl", "?"), ("tim", "<f8"), ("tid", "<u4"), ("itr", "<i4")]
    records = np.zeros(len(older), [*fields, ("loc", "<f8", (3,))])
    for name in ("tim", "tid", "vld"):
        records[name] = older[name]
    records["fnl"][1::2], records["itr"][1::2] = True, 3
    records["loc"][1::2] = older["itr"]["loc"][1::2, -1] + [0, 0, 1e-13 * (n_dims == 2)]
    return records


def save_as_mat(stream, records):
    variables = {name: records[name] for name in records.dtype.names}
    if "loc" not in variables:
        variables["itr"] = {"loc": records["itr"]["loc"]}
    savemat(stream, variables)


@pytest.mark.parametrize("write", [np.save, np.savez_compressed, save_as_mat])
@pytest.mark.parametrize("n_dims", [2, 3])
@pytest.mark.parametrize("layout", [older_records, newer_records])
def test_abberior_records(layout, n_dims, write, tmp_path):
    with (tmp_path / "a").open("wb") as stream:
        write(stream, layout(n_dims))
    X = sd.read_tracks(tmp_path / "a")
    assert_holds(X, n_dims)
    assert len(X.values) + sum(X.left_out.values()) == len(layout(n_dims))
    assert X.left_out["invalid records"] == 1 + (layout is newer_records)


def test_columns_in_an_archive(tmp_path):
    x, y, z = POSITIONS.T / 1e6
    np.savez(tmp_path / "a.npz", X=x, Y=y, Z=0 * z, T=TIMES, ID=OWNERS, ECO=z, dwell=1.0)
    assert_holds(sd.read_tracks(tmp_path))


def test_cells_with_a_column_of_uneven_times(tmp_path):
    cells = np.empty(SHAPE[0], dtype=object)
    cells[:] = np.split(np.column_stack([TIMES, POSITIONS[:, :2]]), SHAPE[0])
    savemat(tmp_path / "a.mat", {"tracks": cells})
    with pytest.raises(sd.FileFormatError, match=r"columns=\['time', 'x', 'y'\]"):
        sd.read_tracks(tmp_path / "a.mat")
    assert_holds(sd.read_tracks(tmp_path / "a.mat", columns=["time", "x", "y"], pixel_size=1))


def test_frames_without_gaps_pool_with_uneven_times(tmp_path):
    save(tmp_path / "a.csv")
    save(tmp_path / "b.csv", times=np.array([0.5, 0.52, 0.54]), positions=-POSITIONS)
    X = sd.read_tracks(tmp_path)
    assert_holds(X[:-1])
    assert_allclose(X.times[-1], [0.5, 0.52, 0.54])
    # Across a gap, a camera's exposure is not the whole wait.
    save(tmp_path / "b.csv", times=np.array([0.5, 0.52, 0.56]), positions=-POSITIONS)
    with pytest.raises(sd.FileFormatError, match="separately"):
        sd.read_tracks(tmp_path)


def test_a_cluster_pools_them_alike(tmp_path):
    distributed = pytest.importorskip("distributed")
    save(tmp_path / "a.csv", times=np.array([0.5, 0.52, 0.54]), positions=-POSITIONS)
    save(tmp_path / "b.csv")
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None) as client:
        X = sd.read_tracks_distributed(tmp_path, client=client)
    assert (X.has_uneven_times, len(X)) == (True, SHAPE[0] + 1)
