"""Our classes of warnings, and how they point at the user's own line of code."""

import inspect
import warnings

from sklearn.exceptions import ConvergenceWarning

from skdiffusion.containers.relay import is_relayed

_LIBRARIES = ("skdiffusion", "sklearn", "contextlib")


class Notice(UserWarning):
    """A warning that knows which argument would settle it."""

    def __init__(self, message: str, argument: str | None = None) -> None:
        super().__init__(message)
        self.argument = argument


class DataWarning(Notice):
    """Something in the data, or in how they were read, is likely to mislead.

    Attributes
    ----------
    argument : str or None
        The argument of the reader or estimator that the warning concerns, if there is one.

    Examples
    --------
    >>> import warnings
    >>> import skdiffusion as sd
    >>> with warnings.catch_warnings(action="error", category=sd.DataWarning):
    ...     sd.DiffusionMLE().fit([[0.0, 1.0, 3.0], [2.0, 1.0, 1.5]])
    Traceback (most recent call last):
    skdiffusion.containers.notices.DataWarning: An array of shape (2, 3) is read as 2 one-dim...
    """


class ModelWarning(Notice):
    """A fit did not converge, sits on a bound, or asks more than the data can tell.

    Those of convergence are also scikit-learn's ``ConvergenceWarning``.

    Attributes
    ----------
    argument : str or None
        The argument of the estimator that the warning concerns, if there is one.

    Examples
    --------
    >>> import warnings
    >>> import skdiffusion as sd
    >>> X, _ = sd.simulate.make_tracks(diffusion=[0.1, 2], localization_error=0.2, random_state=0)
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     _ = sd.DiffusionMixtureEM(2, max_iter=1, random_state=0).fit(X)
    >>> isinstance(caught[0].message, sd.ModelWarning), caught[0].message.argument
    (True, 'max_iter')
    """


class NotConvergedWarning(ModelWarning, ConvergenceWarning):
    """A search or a sampler stopped too early."""


def warn(notice: Warning) -> None:
    """Warn, from the first caller outside this package and scikit-learn."""
    if is_relayed(notice):
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(_LIBRARIES):
        frame, level = frame.f_back, level + 1
    warnings.warn(notice, stacklevel=level)
