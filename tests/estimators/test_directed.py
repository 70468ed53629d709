import numpy as np
import pytest
from numpy.testing import assert_allclose

import skdiffusion as sd
from skdiffusion.simulate import make_tracks
from tests.reference import KOO_CAMERA, dense_scores, free_msd

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TRUTH = {"diffusion": 0.1, "speed": 1.5, "localization_error": 0.04}


@pytest.mark.parametrize(("n_dims", "diffusion"), [(1, 0.1), (2, 0), (3, 0.1)])
def test_scores_equal_a_dense_gaussian(n_dims, diffusion):
    X = make_tracks(12, (1, 25), **TRUTH, dt=0.032, n_dims=n_dims, missing=0.2, random_state=0)[0]
    given = TRUTH | {"diffusion": diffusion, "dt": X.dt, "n_dims": n_dims, "blur": 0.1}

    def msd(lags):
        return free_msd(diffusion, X.dt, 0.1)(lags) + (1.5 * lags * X.dt) ** 2 / n_dims

    scores = sd.DiffusionMLE.from_parameters(**given).score_samples(X)
    assert_allclose(scores, dense_scores(X, msd, 0.04), rtol=1e-8)


def test_parameters_are_recovered_with_honest_errors():
    X = make_tracks(60 * 40, 15, **TRUTH, dt=0.032, n_dims=3, n_substeps=16, random_state=0)[0]
    fits = [
        sd.DiffusionMLE("directed").fit(X[start : start + 40]) for start in range(0, len(X), 40)
    ]
    for name, truth in TRUTH.items():
        values, errors = ([getattr(fit, name + end) for fit in fits] for end in ("_", "_stderr_"))
        assert abs(np.mean(values) - truth) < 0.6 * np.mean(errors)
        assert np.std(values) == pytest.approx(np.mean(errors), rel=0.35)
    assert "speed (µm/s)" in fits[0].summary()
    again = sd.DiffusionMLE("directed").fit(fits[0].sample(1000, 15, random_state=0)[0])
    assert again.speed_ == pytest.approx(fits[0].speed_, rel=0.07)


def test_a_speed_fixed_at_zero_is_free_diffusion():
    X = make_tracks(100, 20, diffusion=0.1, **KOO_CAMERA, random_state=0)[0]
    still, free = sd.DiffusionMLE("directed", fixed={"speed": 0}).fit(X), sd.DiffusionMLE().fit(X)
    assert_allclose(still.summary()[free.summary().columns], free.summary(), rtol=1e-4)
    fitted = sd.DiffusionMLE("directed").fit(X)
    # Each track's end-to-end velocity has a variance of 2 D / T per axis.
    resolution = np.sqrt(2 * (2 * 0.1 / (19 * X.dt)) * np.sqrt(2 / 200))
    assert fitted.speed_ < 3 * resolution
    assert resolution / 5 < fitted.speed_stderr_ < 1.5 * resolution


def test_the_selector_offers_it_only_when_asked():
    X, truth = make_tracks(100, 80, diffusion=0.1, speed=[0, 4], **KOO_CAMERA, random_state=0)
    assert "directed" not in sd.ModeSelectorBIC().fit(X).classes_
    selector = sd.ModeSelectorBIC(["normal", "fbm", "directed"]).fit(X)
    assert (selector.predict(X) == np.array(["normal", "directed"])[truth.labels]).mean() > 0.8
    assert 2.3 < selector.summary(X).loc["directed", "median speed (µm/s)"] < 4.6
