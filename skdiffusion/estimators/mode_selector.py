"""The kind of motion of each track."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skdiffusion.containers.checks import check_choice, check_count
from skdiffusion.estimators.base import TrackEstimator
from skdiffusion.models.modes.fit import Settings
from skdiffusion.models.modes.tracks import UNDETERMINED, compare_modes, estimate_modes
from skdiffusion.models.noise import kernel_noise
from skdiffusion.physics.modes import DEFAULT_MODES, MODES
from skdiffusion.physics.quantities import Scales


class ModeSelectorBIC(TrackEstimator):
    """Tell for each track whether it is immobile, free, confined or anomalous.

    Every mode is fitted to every track on its own, and the modes are weighed by BIC. Nothing is
    shared between tracks, so ``fit`` only checks the data and records their units.

    Parameters
    ----------
    modes : sequence of str, default=("immobile", "normal", "confined", "fbm")
        The candidates, to which ``"directed"`` can be added; see ``DiffusionMLE``.
    min_steps : int, default=5
        A track with fewer steps is too short to tell: its mode is ``"undetermined"``, and all
        modes are equally probable.
    dt : float, default=None
        Frame interval in seconds. By default that of the tracks, or else 1.
    blur : float, default=1/6
    localization_error : "fit", "per_point" or float, default="fit"
        Fit it for each track, take the tracks' own errors, or fix it (a standard deviation).
    n_jobs : int, default=None
    verbose : bool, default=False

    Attributes
    ----------
    classes_ : ndarray of str
        The modes, in the order of the columns of ``predict_proba``. That is the order of
        ``modes`` or, if ``fit`` was given ``y``, the sorted one that scikit-learn's metrics expect.
    dt_, n_dims_, units_

    Notes
    -----
    Tracks of more than 1,024 steps (384 with gaps or per-point errors) are cut into blocks that
    share their parameters but count as independent, for every mode alike.

    References
    ----------
    Koo and Mochrie, Phys. Rev. E 94, 052412 (2016), Sec. II B.

    Examples
    --------
    >>> import skdiffusion as sd
    >>> X, _ = sd.simulate.make_tracks(
    ...     2, [300, 3], diffusion=0.3, confinement=0.5, dt=0.032, random_state=0
    ... )
    >>> sd.ModeSelectorBIC().fit_predict(X).tolist()
    ['confined', 'undetermined']
    """

    _chunk_size = 2**16  # each step is visited some hundred times

    def __init__(
        self,
        modes: Sequence[str] = DEFAULT_MODES,
        *,
        min_steps: int = 5,
        dt: float | None = None,
        blur: float = 1 / 6,
        localization_error: float | str = "fit",
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.modes = modes
        self.min_steps = min_steps
        self.dt = dt
        self.blur = blur
        self.localization_error = localization_error
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the tracks and the arguments, and record the units.

        Parameters
        ----------
        X : Trajectories, list of arrays or array
        y : array-like of shape (n_tracks,), default=None
            True modes, for a scorer. Nothing is learnt from them, but ``classes_`` is then sorted.

        Returns
        -------
        self
        """
        if isinstance(self.modes, str) or not 0 < len(self.modes) == len(set(self.modes)):
            raise ValueError(f"modes must be a list of different modes, not {self.modes!r}.")
        names = [check_choice(name, "Each of modes", MODES) for name in self.modes]
        if self._error_argument() == 0 and names == ["immobile"]:
            raise ValueError("The immobile mode is error alone, so the error cannot be 0.")
        check_count(self.min_steps, "min_steps")
        for name in names:
            MODES[name].step_variance(np.ones(0), self._blur())  # refuses an unsuitable shutter
        self._noise(self._begin_fit(X, None)[1])  # warns if no track can reveal its error
        self._modes = tuple(names)
        self.classes_ = np.array(names if y is None else sorted(names))
        return self

    def _per_track(self, X: Any, function: Any) -> Any:
        check_is_fitted(self)
        noise = kernel_noise(self._error_argument(), 1.0)
        smallest = (1e-12 * self._scale) ** 2
        settings = Settings(self._blur(), noise, Scales(1.0, self.dt_), smallest=smallest)
        modes = [MODES[name] for name in self._modes]
        return self._estimate_each(X, function, modes, settings, self.min_steps)

    def _feature_names(self) -> list[str]:
        return [f"probability_{name}" for name in self.classes_]

    def predict_proba(self, X: Any) -> np.ndarray:
        """Return the probability of each mode in ``classes_``, shaped (n_tracks, n_modes)."""
        return self._per_track(X, compare_modes)[self._feature_names()].to_numpy()

    def predict(self, X: Any) -> np.ndarray:
        """Return the name of each track's most probable mode, or ``"undetermined"``."""
        return self._per_track(X, compare_modes)["mode"].to_numpy(dtype=str)

    def score_samples(self, X: Any) -> np.ndarray:
        """Return each track's log evidence by BIC, with all modes equally likely beforehand.

        Each track is fitted to itself, so this is not a held-out density and must not be compared
        with the scores of other estimators.
        """
        return self._per_track(X, compare_modes)["log_evidence"].to_numpy()

    def estimate_tracks(self, X: Any) -> pd.DataFrame:
        """Fit every mode to every track.

        Parameters
        ----------
        X : Trajectories, list of arrays or array
            Tracks.

        Returns
        -------
        DataFrame
            Indexed by track id: ``n_steps``, ``mode``, ``log_evidence``, ``probability_<mode>``,
            the estimates of the chosen mode (``diffusion``, ``diffusion_stderr``, ...), and those
            of every mode (``fbm_alpha``, ...). The units are in ``attrs["units"]``.
        """
        return self._keyed_by_id(self._per_track(X, estimate_modes), X)

    def summary(self, X: Any) -> pd.DataFrame:
        """Return a row per mode: its tracks in ``X``, and the medians of their estimates."""
        return summarize_modes(self.estimate_tracks(X), self)

    def bic(self, X: Any) -> float:
        """Return the sum of the tracks' own BIC values: -2 times their log evidence."""
        return float(-2 * self.score_samples(X).sum())

    def aic(self, X: Any) -> float:
        """Return the sum over the tracks of the lowest AIC of any mode."""
        table, modes = self.estimate_tracks(X).query("n_steps > 0"), self.classes_
        counts = [MODES[name].n_parameters + (self.localization_error == "fit") for name in modes]
        return float(2 * (counts - table[[f"{m}_log_likelihood" for m in modes]]).min(axis=1).sum())


def summarize_modes(table: pd.DataFrame, selector: ModeSelectorBIC) -> pd.DataFrame:
    """Condense the result of ``estimate_tracks`` to a row per mode."""
    units, names = selector.units_, [*selector._modes, UNDETERMINED]
    groups = table.groupby(pd.Categorical(table["mode"], names), observed=False)
    labels = {
        "diffusion": f"median D ({units.diffusion}; fBm: per {units.time}^α)",
        "localization_error": f"median localisation error ({units.length})",
    }
    for quantity in (mode.shape.quantity for mode in MODES.values() if mode.shape):
        unit = quantity.unit(*units)
        labels[quantity.name] = f"median {quantity.label}" + f" ({unit})" * bool(unit)
    medians = groups[[name for name in labels if name in table]].median().rename(columns=labels)
    counts = groups.size()
    shares = pd.DataFrame({"tracks": counts, "fraction of tracks": counts / len(table)})
    return shares.join(medians).set_axis(pd.Index(names, name="mode"))
