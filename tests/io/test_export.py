import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal

import skdiffusion as sd
from skdiffusion.io.output import csv_text, write_files

VERSION_1 = Path(__file__).with_name("tracks_version_1.csv")
VERSION_2 = Path(__file__).with_name("tracks_version_2.csv")
names = st.text(st.characters(exclude_categories=["C"]), max_size=5)
names |= st.sampled_from(["=1+1", "007", "-3", "None", " a", 'a,"b', "'", "1e+16"])


@st.composite
def trajectories(draw):
    lengths, n_dims = (
        draw(st.lists(st.integers(1, 4), min_size=1, max_size=4)),
        draw(st.integers(1, 4)),
    )
    error_shape = draw(st.sampled_from([None, (), (n_dims,)]))

    def per_track(dtype, shape, elements, **options):
        return [draw(arrays(dtype, (n, *shape), elements=elements, **options)) for n in lengths]

    return sd.Trajectories(
        per_track(float, (n_dims,), st.floats(-1e300, 1e300)),
        frames=per_track(int, (), st.integers(-9, 10**12), unique=True),
        errors=None if error_shape is None else per_track(float, error_shape, st.floats(0, 9)),
        ids=[draw(names | st.integers(-5, 2**62)) for _ in lengths],
        dt=draw(st.none() | st.floats(1e-6, 1e3)),
        length_unit=draw(st.sampled_from([None, "µm", "nm", "pixel"])),
    )


@settings(max_examples=100)
@given(trajectories(), st.sampled_from(["a.csv", "a.csv.gz"]))
def test_write_then_read_is_the_identity(tmp_path_factory, X, name):
    sd.write_tracks(X, path := tmp_path_factory.getbasetemp() / name)
    back = sd.read_tracks(path)
    assert (back.ids.tolist(), back.dt, back.length_unit) == (X.ids.tolist(), X.dt, X.length_unit)
    assert back.to_dataframe().drop(columns="file").equals(X.to_dataframe())


def test_version_1_opens_whole(tmp_path):
    X = sd.read_tracks(VERSION_1)
    assert (X.ids.tolist(), X.dt, X.length_unit) == (["=1+1", 17, "17"], 0.00748, "µm")
    assert X.sources.tolist() == ["cell 1.xml", "cell 2.xml", "cell 2.xml"]
    assert_array_equal(X[0], [[0.1, 0.1 + 0.2], [0.2, -1e-7]])
    assert_array_equal(X.errors[0], [[0.01, 0.02], [0.01, np.nan]])
    assert X.frames.values.tolist() == [3, 5, 0, 0]
    (tmp_path / "later").write_bytes(VERSION_1.read_bytes().replace(b",1\n", b",3\n"))
    with pytest.raises(sd.FileFormatError, match="Upgrade skdiffusion"):
        sd.read_tracks(tmp_path / "later")


def test_version_2_opens_whole_and_is_written_alike(tmp_path):
    X = sd.read_tracks(VERSION_2)
    assert (X.ids.tolist(), X.has_uneven_times, X.length_unit) == (["a", 17], True, "µm")
    assert X.times.values.tolist() == [0.1, 0.1 + 0.2, 0.37, 1e-7]
    assert_array_equal(X[1], [[3, 4]])
    for stored in (VERSION_1, VERSION_2):
        sd.write_tracks(sd.read_tracks(stored), tmp_path / "a")
        assert (tmp_path / "a").read_text("utf-8") == stored.read_text("utf-8")


def test_uneven_times_are_kept_exactly(tmp_path):
    random = np.random.default_rng(0)
    times = 1000 + random.exponential(1e-3, (50, 20)).cumsum(axis=1)
    times[0] = np.arange(20)
    X = sd.Trajectories(random.normal(size=(50, 20, 2)), times=times)
    for part in (X, X[:1]):  # the first track alone would pass for frames
        sd.write_tracks(part, tmp_path / "a.csv")
        back = sd.read_tracks(tmp_path / "a.csv")
        assert back.to_dataframe().drop(columns="file").equals(part.to_dataframe())


def test_text_stays_text_in_spreadsheets():
    table = pd.DataFrame({"=name": ["=1+1", "@x", " =2", "plain", -4], "value": -1.5})
    assert csv_text(table).splitlines() == [
        "'=name,value",
        *(f"{cell},-1.5" for cell in ["'=1+1", "'@x", "' =2", "plain", -4]),
    ]


def test_files_are_written_whole_or_not_at_all(tmp_path, monkeypatch):
    write_files(tmp_path, {"a": "old", "b": "old"})
    with pytest.raises(TypeError):
        write_files(tmp_path, {"a": "new", "b": None})
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old", "old"]

    real = Path.replace
    monkeypatch.setattr(
        Path, "replace", lambda *paths: (signal.raise_signal(signal.SIGINT), real(*paths))
    )
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        write_files(tmp_path, {"a": "new", "b": "new"})
    signal.signal(signal.SIGINT, previous)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["new", "new"]
