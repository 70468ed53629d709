"""The pictures of ``skdiffusion.plot``, each with what to see in it."""

from collections.abc import Callable
from typing import Any

from skdiffusion import plot
from skdiffusion.app.report import Picture, picture

_CAPTIONS: dict[Callable[..., Any], str] = {
    plot.spectrum: "The weight on each value of D. Read areas, not single peaks.",
    plot.diffusion_distribution: "D of each track of three or more points on its own; the leftmost "
    "bin includes all down to zero. Short tracks scatter widely, so compare the data with the "
    "simulated outline.",
    plot.jump_lengths: "How far molecules move in one or a few frames.",
    plot.msd: "Mean squared displacement. Long lags come only from long tracks, which favours slow "
    "molecules if fast ones leave the focus.",
    plot.step_autocovariance: "Covariance of steps. For free diffusion it is zero from the second "
    "point on.",
    plot.selection: "The choice of the number of components; lower is better. The scale is "
    "logarithmic above 10.",
    plot.quality_factors: "Quality factors, which are uniform if the model holds.",
    plot.segments: "α against D of each molecule in each state; a larger dot has more steps. Each "
    "estimate is drawn towards its state's, so the clouds are narrower than the molecules' range.",
    plot.barcode: "The state of every step of the longest tracks.",
    plot.dwell_times: "Dwell times in each state, including those cut off by the end of a track, "
    "beside simulated tracks decoded in the same way.",
}


def captioned(function: Callable[..., Any], *args: Any, **options: Any) -> Picture:
    """Draw ``function(*args, **options)``, and add its caption."""
    return picture(
        function.__name__, lambda ax: function(*args, **options, ax=ax), _CAPTIONS[function]
    )
