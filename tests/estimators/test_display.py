import pytest
from sklearn import config_context

import skdiffusion as sd

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_a_fitted_model_shows_its_summary_with_text_escaped():
    X = sd.simulate.make_tracks(20, 10, length_unit="<b>", random_state=0)[0]
    model = sd.DiffusionMLE()
    assert "sk-top-container" in model._repr_html_()
    page = model.fit(X)._repr_mimebundle_()["text/html"]
    assert f"{model.diffusion_:.4g}" in page
    assert "&lt;b&gt;" in page
    assert "<b>" not in page
    with config_context(display="text"):
        assert not hasattr(model, "_repr_html_")
        assert list(model._repr_mimebundle_()) == ["text/plain"]


def test_a_summary_that_needs_tracks_leaves_the_diagram():
    assert "sk-top-container" in sd.ModeSelectorBIC()._repr_html_()
