"""FRET efficiencies as they are measured, beside those that a model simulates."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skdiffusion.containers.checks import check_count
from skdiffusion.containers.ragged import offsets_from_lengths
from skdiffusion.containers.traces import Traces
from skdiffusion.models.fret.light import Light

#: Rows of counts are pooled until they hold about this many photons.
PHOTONS_PER_WINDOW = 30
_COPIES = 3


class Windows(NamedTuple):
    """The corrected efficiency in stretches of traces, and the time of each within its trace."""

    efficiency: np.ndarray
    times: np.ndarray

    @classmethod
    def of(cls, traces: Traces, light: Light) -> "Windows":
        """Take a camera's frames, and counts in windows that end with a bin or a photon."""
        rows, elapsed = traces._entries, traces.elapsed.values
        seconds = np.full(len(elapsed), traces.dt or 0.0)
        if traces.dt is None:
            seconds = np.diff(elapsed, prepend=0).clip(min=0)
        starts = np.arange(len(elapsed))
        if not light.is_camera:
            passed = offsets_from_lengths(traces.values.sum(axis=1))
            numbers = (passed[:-1] - passed[rows.offsets[rows.owners]]) // PHOTONS_PER_WINDOW
            starts = rows.with_values(numbers).run_starts()
        values, seconds = (np.add.reduceat(x, starts) for x in (traces.values, seconds))
        totals, acceptor = light.corrected(values, seconds)
        is_kept = totals > (0 if light.is_camera else PHOTONS_PER_WINDOW / 3)
        times = np.add.reduceat(elapsed, starts) / np.diff(starts, append=len(elapsed))
        return cls(acceptor[is_kept] / totals[is_kept], times[is_kept])


def efficiency_histogram(
    model: Any, X: Any, *, bins: int = 35, random_state: Any = None
) -> pd.DataFrame:
    """Return the distribution of measured FRET efficiencies, and that of a fitted model.

    An efficiency is that of a camera's frame, or of about 30 photons, after the model's
    corrections. The model's are from simulated copies of the traces with the same total light.

    Parameters
    ----------
    model : FRETStateHMM or FRETDiffusionGibbs
        A fitted model.
    X : IntensityTraces or PhotonTraces
        Traces.
    bins : int, default=35
        Equal bins from -0.2 to 1.2.
    random_state : int, RandomState or None, default=None
        Seed.

    Returns
    -------
    DataFrame
        A row per bin: its middle ``efficiency``, the ``count``, the ``density`` and the
        ``model_density``. ``attrs["misfit"]`` is the largest difference between the two cumulative
        distributions.

    Examples
    --------
    >>> import skdiffusion as sd
    >>> X, _ = sd.simulate.make_state_traces(random_state=0)
    >>> table = sd.diagnostics.efficiency_histogram(sd.FRETStateHMM(2).fit(X), X, random_state=0)
    >>> table.attrs["misfit"] < 0.05
    True
    """
    traces = model._check_traces(X)
    copies = traces[np.tile(np.arange(len(traces)), _COPIES)]
    simulated = model.sample(like=copies, random_state=random_state)[0]
    both = [Windows.of(own, model._light).efficiency for own in (traces, simulated)]
    # The shift keeps ratios of small counts, such as 1/2, off the edges.
    edges = np.linspace(-0.2, 1.2, check_count(bins, "bins") + 1) - 1e-6
    counts = [np.histogram(values, edges)[0] for values in both]
    shares = [count / max(len(values), 1) for count, values in zip(counts, both, strict=True)]
    width = edges[1] - edges[0]
    columns = {"efficiency": (edges[:-1] + width / 2).round(5), "count": counts[0]}
    table = pd.DataFrame(
        columns | {"density": shares[0] / width, "model_density": shares[1] / width}
    )
    table.attrs["misfit"] = float(np.abs(np.cumsum(shares[0] - shares[1])).max())
    return table
