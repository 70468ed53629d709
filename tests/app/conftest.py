import pytest
from matplotlib.figure import Figure


@pytest.fixture
def unsaved_figures(monkeypatch):
    """Figures are drawn but not rendered, which would take most of a small analysis."""
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)
