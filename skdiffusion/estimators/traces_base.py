"""What the estimators of FRET traces share: their input, and its corrections."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skdiffusion.containers.checks import check_positive
from skdiffusion.containers.intensities import IntensityTraces
from skdiffusion.containers.notices import DataWarning, warn
from skdiffusion.containers.traces import Traces
from skdiffusion.containers.units import Units
from skdiffusion.containers.validation import as_traces
from skdiffusion.estimators.base import Scorer
from skdiffusion.models.fret.light import Light
from skdiffusion.models.fret.noise import TypicalNoise


class TraceEstimator(Scorer):
    """Base of the estimators that take ``PhotonTraces`` and ``IntensityTraces``."""

    dt: float | None
    gamma: float
    crosstalk: float
    background: tuple[float, float] | None
    forster_radius: float | None
    n_jobs: int | None
    verbose: bool
    units_: Units
    predict_proba: Any
    #: The fields of ``TypicalNoise``.
    _typical_noise: tuple[float, ...] = ()

    def _optional(self, name: str) -> float | None:
        value = getattr(self, name)
        return None if value is None else check_positive(value, name)

    def _begin_fit(self, X: Any) -> Traces:
        """Validate the data, and record their units and corrections."""
        traces = as_traces(X, self.dt)
        if not (traces.values.any() and traces.durations.any()):
            raise ValueError("The traces hold no photons, or none that are apart in time.")
        self._record_light(traces.background or (0.0, 0.0), traces.dt)
        seen = traces.values.sum(axis=0) / traces.durations.sum()
        brightness = self._light.corrected(seen, 1.0)[0]
        if sum(self._background) >= seen.sum() or brightness <= 0:
            raise ValueError(
                f"background and crosstalk must explain less than the traces' {seen[0]:.4g} donor "
                f"and {seen[1]:.4g} acceptor counts per second."
            )
        self._photon_rate = None if isinstance(traces, IntensityTraces) else float(brightness)
        if self._light.is_camera:
            self._typical_noise = (*TypicalNoise.fit(self._light.relative_totals(traces)[0]),)
        is_timed = self.dt is not None or isinstance(X, Traces)
        self.units_ = self.units_._replace(time="s" if is_timed else "bin")
        return traces

    def _record_light(self, measured: tuple[float, float], dt: float | None) -> None:
        """Validate and keep the corrections."""
        rates = measured if self.background is None else self.background
        if np.shape(rates) != (2,):
            raise ValueError("background must be a pair of rates: (donor, acceptor).")
        donor, acceptor = (check_positive(x, "background", allow_zero=True) for x in rates)
        self._background, self._gamma = (donor, acceptor), check_positive(self.gamma, "gamma")
        self._crosstalk = check_positive(self.crosstalk, "crosstalk", allow_zero=True)
        self._radius, self._dt = self._optional("forster_radius") or 1.0, dt
        self._photon_rate = 1.0
        self.units_ = Units("nm" if self.forster_radius else "R0", "s")

    @property
    def _light(self) -> Light:
        noise = TypicalNoise(*self._typical_noise)
        return Light(self._gamma, self._crosstalk, self._background, self._photon_rate, noise)

    def _n_observations(self, X: Any) -> float:
        return self._light.n_observations(self._check_traces(X))

    def _check_acceptor(self, traces: Traces, efficiencies: np.ndarray) -> None:
        """Set ``has_acceptor_``, and warn if there is none."""
        self.has_acceptor_ = self._light.sees_acceptor(traces, efficiencies)
        if not self.has_acceptor_:
            evidence = "hardly any molecule responds to the acceptor's laser"
            if traces.alternation is None:
                evidence = f"an efficiency of {efficiencies.max():.2f} may be the donor's leakage"
            message = (
                f"There is no sign of an acceptor: {evidence}. So no distance is given. Check the "
                "labelling and the detectors, and give the crosstalk."
            )
            warn(DataWarning(message, "crosstalk"))

    def _check_traces(self, X: Any) -> Traces:
        check_is_fitted(self)
        is_known = isinstance(X, Traces) or self.dt is not None
        traces = as_traces(X, self.dt if is_known else self._dt)
        if not is_known and self._dt is None:
            raise ValueError(
                "The model was fitted without bins, so the width of these is unknown. Give them "
                "as PhotonTraces(counts, dt=...)."
            )
        if isinstance(traces, IntensityTraces) != self._light.is_camera:
            kind = "IntensityTraces" if self._light.is_camera else "photons"
            raise TypeError(f"The model was fitted to {kind}, and takes only those.")
        return traces

    def dwell_times(self, X: Any) -> pd.DataFrame:
        """List every dwell time in a state, or a well, along the decoded paths.

        Decoding misses short dwells and traces cut off long ones, so take mean dwell times from
        the rates.

        Parameters
        ----------
        X : IntensityTraces, PhotonTraces, or list of arrays of shape (n_bins, 2)
            Traces.

        Returns
        -------
        DataFrame
            ``trace``, ``state``, ``duration`` in seconds, and ``censored``: whether the dwell
            touches an end of its trace.
        """
        traces, shares = self._check_traces(X), self.predict_proba(X)
        states = shares.with_values(shares.values.argmax(axis=1))
        starts = states.run_starts()
        owners, begins = states.owners[starts], traces.elapsed.values[starts] - (traces.dt or 0) / 2
        opens = np.diff(owners, prepend=-1) > 0
        ends = np.where(closes := np.roll(opens, -1), traces.durations[owners], np.roll(begins, -1))
        columns = {"trace": owners, "state": states.values[starts], "duration": ends - begins}
        return pd.DataFrame(columns | {"censored": opens | closes})
