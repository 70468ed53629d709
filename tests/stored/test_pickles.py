"""Pickles that release 0.1.0 wrote, with what it predicted from them."""

import lzma
import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import skdiffusion as sd

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
pytest.importorskip(
    "pandas", "3.0", "the samples hold tables of pandas 3, which pandas 2 cannot open"
)
STORED = pickle.loads(
    lzma.decompress((Path(__file__).parent / "release_0_1_0.pickle.xz").read_bytes())
)


def flat(result):
    return getattr(result, "values", result)


def data_for(name):
    return STORED["photons" if name in ("fret", "photon_binner") else "tracks"]


@pytest.mark.parametrize("name", STORED["models"])
def test_models_predict_as_they_did(name):
    (stored, predictions, scores), X = STORED["models"][name], data_for(name)[:12]
    for model in (stored, pickle.loads(pickle.dumps(stored))):
        assert_allclose(model.score_samples(X), scores, rtol=1e-9)
        if predictions.dtype.kind == "f":
            assert_allclose(flat(model.predict(X)), predictions, rtol=1e-5, atol=1e-9)
        else:
            assert_array_equal(flat(model.predict(X)), predictions)
    assert repr(clone(stored)) == repr(stored)
    if name not in ("selector", "pipeline"):
        assert len(stored.summary())
    if hasattr(stored, "sample"):
        assert len(stored.sample(3, 10, random_state=0)[0]) == 3


@pytest.mark.parametrize("name", STORED["transformers"])
def test_transformers_transform_as_they_did(name):
    stored, expected = STORED["transformers"][name]
    assert_allclose(flat(stored.transform(data_for(name)[:12])), expected)


def test_containers_and_unfitted_estimators_open():
    X, others = STORED["tracks"], STORED["containers"]
    assert [entry.tolist() for entry in others["ragged"]] == [[1, 2], [3]]
    assert_array_equal(
        others["steps"].pieces.values, sd.TrackBinner(3).fit_transform(X).pieces.values
    )
    assert_allclose(others["averaged"].values, sd.FrameAverager(1).fit_transform(X).values)
    assert_allclose(others["unbinned"].times[0], [0.1, 0.2, 0.4])
    assert STORED["unfitted"].get_params() == sd.DiffusionHMM(3, blur=0.1).get_params()


@pytest.mark.parametrize("name", ["mle", "mle_per_point", "fbm"])
def test_tracks_can_still_be_added(name):
    stored, X = pickle.loads(pickle.dumps(STORED["models"][name][0])), STORED["tracks"]
    whole = clone(stored).fit(np.concatenate([X, X[:20]]))
    assert_allclose(stored.partial_fit(X[:20]).summary(), whole.summary(), rtol=1e-4)


def is_plain(item):
    if isinstance(item, dict | tuple | list):
        parts = item.values() if isinstance(item, dict) else item
        return type(item) in (dict, tuple, list) and all(map(is_plain, parts))
    return isinstance(item, np.ndarray | np.generic | int | float | str | None)


@pytest.mark.parametrize("name", sorted(STORED["models"].keys() - {"pipeline"}))
def test_private_state_is_plain_arrays_and_numbers(name):
    fitted = clone(STORED["models"][name][0]).fit(data_for(name))
    assert [key for key, item in vars(fitted).items() if key[0] == "_" and not is_plain(item)] == []
    words = {word for _, word, _ in pickletools.genops(pickle.dumps(fitted)) if type(word) is str}
    rooms = {word.split(".")[1] for word in words if word.startswith("skdiffusion.")}
    assert rooms <= {"estimators", "containers"}


def test_a_later_version_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("skdiffusion.old_pickles.VERSION", 99)
        later = pickle.dumps(sd.DiffusionMLE())
    with pytest.raises(ValueError, match="Upgrade"):
        pickle.loads(later)
