"""Draw a picture into memory, for a report."""

import io
from collections.abc import Callable
from typing import Any

from matplotlib.figure import Figure


def render(draw: Callable[..., Any], size: tuple[float, float] = (5.4, 3.8)) -> bytes:
    """Return what ``draw(ax=...)`` draws as a PNG, without any window or global state."""
    figure, buffer = Figure(figsize=size, layout="constrained"), io.BytesIO()
    draw(ax=figure.subplots())
    figure.savefig(buffer, format="png", dpi=150, metadata={"Software": None})
    return buffer.getvalue()
