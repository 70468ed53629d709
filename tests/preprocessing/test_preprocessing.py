from itertools import permutations

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.ensemble import RandomForestClassifier
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

import skdiffusion as sd
from skdiffusion.simulate import make_tracks


@pytest.mark.parametrize("half_width", [0, 1, 3])
def test_averages_cover_full_windows_within_gap_free_runs(half_width):
    X, width = make_tracks(30, (1, 30), missing=0.1, random_state=0)[0], 2 * half_width + 1
    averaged = sd.FrameAverager(half_width).fit_transform(X)
    for track, frames, averages in zip(X, X.frames, averaged, strict=True):
        squares = (np.diff(track, axis=0) ** 2).sum(axis=1)
        starts = [i for i in range(len(track) - width) if frames[i + width] - frames[i] == width]
        assert_allclose(averages, [squares[i : i + width].mean() for i in starts])


def test_steps_keep_their_kind_when_split_and_joined():
    X = make_tracks(6, (1, 12), random_state=0)[0]
    binned = make_pipeline(sd.Increments(), sd.TrackBinner(4), sd.Increments()).fit_transform(X)
    joined = np.concatenate([binned[3:], binned[:3]])
    assert_allclose(joined[3], np.diff(X[0], axis=0))
    assert joined.pieces[3].tolist() == [step // 4 for step in range(X.lengths[0] - 1)]


def test_pandas_output_passes_over_ragged_steps():
    X = make_tracks(6, (1, 12), missing=0.2, random_state=0)[0]
    pipeline = make_pipeline(sd.Increments(), sd.TrackFeatures()).set_output(transform="pandas")
    table = pipeline.fit_transform(X)
    assert table.columns.tolist() == pipeline[-1].get_feature_names_out().tolist()
    assert np.isfinite(table).all(axis=None)


def test_features_of_free_diffusion_and_of_a_line():
    transformer = sd.TrackFeatures().set_output(transform="pandas")
    free = transformer.fit_transform(
        make_tracks(500, 100, blur=0, missing=0.1, random_state=0)[0]
    ).mean()
    ones = ["apparent_diffusion", "diffusion", "msd_exponent", "extent", "kurtosis"]
    assert_allclose(free[ones], 1, atol=0.08)
    line = transformer.transform([np.arange(9.0)[:, None] * [3, 4]]).iloc[0]
    assert_allclose(
        line[["asymmetry", "straightness", "correlation_2", "msd_exponent"]], [1, 1, 1, 2]
    )


def test_features_let_a_forest_tell_modes_apart():
    X, truth = make_tracks(
        200, 60, confinement=[3, np.inf, np.inf], alpha=[1, 1, 1.6], random_state=0
    )
    forest = make_pipeline(sd.TrackFeatures(), RandomForestClassifier(30, random_state=0))
    assert cross_val_score(forest, X, truth.labels, cv=3).mean() > 0.9


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("n_tracks", [10, 300])
def test_drift_is_removed_file_by_file(n_tracks):
    X = make_tracks(2 * n_tracks, 200, diffusion=0.5, missing=0.05, random_state=0)[0]
    files = np.repeat(np.array(["a", "b"], dtype=object), n_tracks)
    speeds = np.where(files == "a", 0.6, -0.6)[X.positions.owners]
    drifting = X.positions.with_values(X.values + (speeds * X.frames.values)[:, None])
    X = X._replace(positions=drifting, sources=files)
    assert sd.DiffusionMLE().fit(X).diffusion_ > 0.65
    corrected = make_pipeline(sd.DriftCorrector(), sd.DiffusionMLE()).fit(X)
    assert corrected[-1].diffusion_ == pytest.approx(0.5, rel=0.06)
    with pytest.raises(ValueError, match="No drift was measured"):
        sd.DriftCorrector().fit(X[:n_tracks]).transform(X)


@pytest.mark.parametrize("first", [sd.TrackBinner(), sd.FrameAverager()], ids=repr)
def test_features_warn_of_a_transformer_that_they_ignore(first):
    X = make_tracks(6, 12, random_state=0)[0]
    with pytest.warns(sd.ModelWarning, match=f"TrackFeatures ignores .* {type(first).__name__}"):
        make_pipeline(first, sd.TrackFeatures()).fit(X)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("first", [sd.Increments(), sd.FrameAverager(0)], ids=repr)
def test_features_are_silent_after_a_transformer_that_changes_nothing(first):
    make_pipeline(first, sd.TrackFeatures()).fit(make_tracks(6, 12, random_state=0)[0])


TRANSFORMERS = [sd.Increments(), sd.TrackBinner(4), sd.FrameAverager(1), sd.DriftCorrector()]


@pytest.mark.parametrize("order", list(permutations(TRANSFORMERS[1:])), ids=repr)
def test_transformers_do_not_undo_each_other(order):
    X = make_tracks(6, (1, 12), missing=0.1, random_state=0)[0]
    result = clone(make_pipeline(*order)).fit_transform(X)
    expected = sd.FrameAverager(1).fit_transform(sd.DriftCorrector().fit_transform(X))
    assert (result.bin_size, result.half_width) == (4, 1)
    assert_allclose(result.values, expected.values)


def test_bins_reach_pem_through_a_drift_corrector():
    X = make_tracks(20, 21, random_state=0)[0]
    assert (
        make_pipeline(sd.TrackBinner(5), sd.DriftCorrector(), sd.PEMv2(1)).fit(X)[-1].bin_size_ == 5
    )


@pytest.mark.filterwarnings("ignore::skdiffusion.ModelWarning")
@pytest.mark.parametrize("first", TRANSFORMERS, ids=repr)
def test_feature_names_pass_through_a_pipeline(first):
    X = make_tracks(6, (1, 12), random_state=0)[0]
    pipeline = make_pipeline(clone(first), sd.TrackFeatures())
    with sklearn.config_context(transform_output="pandas"):
        tables = [pipeline.fit_transform(X), pipeline.transform(X)]
    tables.append(pipeline.set_output(transform="pandas").fit_transform(X))
    for table in tables:
        assert table.columns.tolist() == pipeline.get_feature_names_out().tolist()
    n_columns = pipeline[0].transform(X).values[0].size
    assert len(pipeline[:1].get_feature_names_out()) == n_columns


def test_binned_photons_have_names_and_stay_traces():
    X = sd.PhotonTraces([[[3, 1], [2, 4]]], dt=0.001)
    with sklearn.config_context(transform_output="pandas"):
        pipeline = make_pipeline(sd.PhotonBinner())
        assert isinstance(pipeline.fit_transform(X), sd.PhotonTraces)
    assert pipeline.get_feature_names_out().tolist() == ["donor", "acceptor"]


@pytest.mark.parametrize("transformer", [*TRANSFORMERS, sd.TrackFeatures()], ids=repr)
def test_fit_transform_takes_a_generator(transformer):
    X = make_tracks(6, (1, 12), random_state=0)[0]
    results = [clone(transformer).fit_transform(data) for data in (iter(X), list(X))]
    assert_allclose(*(np.concatenate(list(result)) for result in results))
