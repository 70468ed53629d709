"""How a fit treats the localisation error."""

from typing import NamedTuple

from skdiffusion.containers.notices import DataWarning, ModelWarning, warn


class Noise(NamedTuple):
    """The limits of ``noise``: the scaled error variance, or 1 where each point brings its own."""

    lower: float
    upper: float
    #: The least 2 D dt, if the error is fixed too low to explain steps of exactly zero.
    motion_floor: float = 0.0
    #: Whether molecules may differ in it: not if it is zero, or if each point brings its own.
    can_differ: bool = True

    @property
    def is_free(self) -> bool:
        """Whether the error is fitted."""
        return self.lower < self.upper


def kernel_noise(error: float | str, scale: float) -> float | None:
    """Return the kernels' ``noise`` for a ``localization_error``; None if it is to be fitted."""
    if isinstance(error, str):
        return 1.0 if error == "per_point" else None
    return (error / scale) ** 2


def warn_of_two_point_tracks() -> None:
    """Warn that there is no pair of successive steps, whose covariance would reveal the error."""
    message = (
        "Tracks of two points cannot separate D from the localisation error, so D includes it and "
        "is an upper bound. Give localization_error a measured value, in a model that takes one."
    )
    warn(DataWarning(message, "localization_error"))


def warn_on_bound(what: str) -> None:
    """Warn of an estimate at the edge of what is possible."""
    message = (
        f"{what} sits on its bound. That can be right, but its standard error is one-sided. If it "
        "is unexpected, check the exposure, or give localization_error a measured value."
    )
    warn(ModelWarning(message, "localization_error"))
