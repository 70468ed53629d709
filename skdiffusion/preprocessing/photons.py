"""Pool photons into bins."""

from typing import Any, Self

from sklearn.utils.validation import check_is_fitted

from skdiffusion.containers.checks import check_positive
from skdiffusion.containers.photons import PhotonTraces
from skdiffusion.preprocessing.base import RaggedTransformer


class PhotonBinner(RaggedTransformer):
    """Count each trace's photons in bins. None is lost: a trace's last bin may be short.

    Parameters
    ----------
    dt : float, default=0.001
        Width of a bin in seconds. For traces that have bins, a whole multiple of their width.

    Attributes
    ----------
    dt_ : float
        The width used.

    Examples
    --------
    >>> import skdiffusion as sd
    >>> X = sd.PhotonTraces.from_timestamps([0.0, 0.3, 1.2], [True, False, True])
    >>> sd.PhotonBinner(dt=1.0).fit_transform(X)[0]
    array([[1, 1],
           [0, 1]])
    """

    def __init__(self, dt: float = 0.001) -> None:
        self.dt = dt

    def fit(self, X: Any, y: None = None) -> Self:
        """Check the traces and the width; there is nothing to learn."""
        self._check(X)
        self.dt_ = float(self.dt)
        return self

    def transform(self, X: Any) -> PhotonTraces:
        """Return the binned traces."""
        check_is_fitted(self)
        return self._check(X)._binned(self.dt_)

    def _column_names(self) -> list[str]:
        return ["donor", "acceptor"]

    def _check(self, X: Any) -> PhotonTraces:
        if not isinstance(X, PhotonTraces):
            raise TypeError("Expected PhotonTraces, which know their times. See read_photons.")
        X._check_bin_width(check_positive(self.dt, "dt"), "dt")
        return X
