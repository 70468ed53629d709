"""The forms in which tracks can be given."""

import subprocess
import sys
from collections import deque

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

import skdiffusion as sd
from skdiffusion.containers.validation import as_tracks
from skdiffusion.simulate import make_tracks

COLLECTIONS = {
    "generator": lambda tracks: (track for track in tracks),
    "map": lambda tracks: map(np.ndarray.tolist, tracks),
    "tuple": tuple,
    "deque": deque,
    "dict values": lambda tracks: dict(enumerate(tracks)).values(),
    "object array": lambda tracks: np.fromiter(tracks, dtype=object),
    "series": lambda tracks: pd.Series(tracks, index=np.arange(len(tracks)) + 5),
    "pandas": lambda tracks: [pd.DataFrame(track, columns=["x", "y"]) for track in tracks],
    "polars": lambda tracks: [pl.DataFrame(track, ["x", "y"], orient="row") for track in tracks],
    "pyarrow": lambda tracks: [pa.table(list(track.T), ["x", "y"]) for track in tracks],
}
TABLES = {
    "polars": pl.DataFrame,
    "lazy": pl.LazyFrame,
    "pyarrow": pa.table,
    "batch": pa.RecordBatch.from_pydict,
}
COLUMNS = {"track": [7, 7, 7, 2, 2], "frame": [0, 1, 3, 5, 6], "x": [0.0, 1.0, None, 5.0, 6.0]}


@pytest.mark.parametrize("n_points", [8, (3, 12)])
@pytest.mark.parametrize("name", COLLECTIONS)
def test_fit_takes_whatever_trajectories_takes(name, n_points):
    tracks = list(make_tracks(6, n_points, random_state=0)[0])
    expected = sd.Trajectories(tracks)
    for read in (sd.Trajectories, as_tracks):
        assert np.array_equal(read(COLLECTIONS[name](tracks)).positions, expected.positions)
    fit = sd.DiffusionMLE(localization_error=0).fit
    assert fit(COLLECTIONS[name](tracks)).diffusion_ == fit(expected).diffusion_


def test_a_dict_and_a_spent_generator_are_explained():
    with pytest.raises(ValueError, match=r"d\.values\(\)"):
        sd.DiffusionMLE().fit({"a": np.zeros((3, 2))})
    with pytest.raises(ValueError, match="read only once"):
        sd.DiffusionMLE().fit(iter([]))


@pytest.mark.parametrize("table", [pd.DataFrame, pl.DataFrame, pa.table])
def test_frames_do_not_pass_for_coordinates_in_any_collection(table):
    with pytest.raises(ValueError, match="'frame' would be taken for a coordinate"):
        sd.Trajectories(iter([table({"frame": [0, 1], "x": [0.0, 1.0]})]))


@pytest.mark.parametrize("name", TABLES)
class TestOtherTables:
    @pytest.mark.parametrize("ids", [[7, 7, 7, 2, 2], ["b", None, "b", "a", "a"]])
    def test_read_as_pandas_tables_are(self, name, ids):
        columns = COLUMNS | {"track": ids, "file": [*"qqqpp"], "other": [[1, 2]] * 5}
        X, expected = (
            sd.Trajectories.from_dataframe(table(columns), dt=0.1, pixel_size=2)
            for table in (TABLES[name], pd.DataFrame)
        )
        pd.testing.assert_frame_equal(X.to_dataframe(), expected.to_dataframe())
        assert X.left_out == expected.left_out

    def test_large_ids_beside_a_null_stay_distinct(self, name):
        ids = [2**60, 2**60, None, 2**60 + 1, 2**60 + 1]
        X = sd.Trajectories.from_dataframe(TABLES[name](COLUMNS | {"track": ids}))
        assert_array_equal(X.ids - 2**60, [0, 1])

    def test_are_refused_unless_converted(self, name):
        for take in (sd.DiffusionMLE().fit, sd.Increments().fit_transform, sd.Trajectories):
            with pytest.raises(TypeError, match="from_dataframe"):
                take(TABLES[name](COLUMNS))


def test_polars_is_read_without_pyarrow():
    script = (
        "import sys; sys.modules['pyarrow'] = None\n"
        "from skdiffusion import Trajectories\n"
        "assert 'polars' not in sys.modules\n"
        f"import polars; Trajectories.from_dataframe(polars.DataFrame({COLUMNS}))"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
