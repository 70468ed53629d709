"""What every model of switching reports: rates, occupancies and dwell times."""

from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from skdiffusion.containers.notices import ModelWarning, warn
from skdiffusion.inference.parameters import ParameterSpace, Values
from skdiffusion.models.switching.plain import chain_of
from skdiffusion.physics.kinetics import off_diagonal, with_diagonal
from skdiffusion.physics.quantities import RATES, TRANSMAT, Quantity

STATIONARY = Quantity("stationary", "occupancy")
DWELL_TIMES = Quantity("dwell_times", "dwell time", time=1)


def kinetic_results(values: Values, dt: float) -> dict[Quantity, np.ndarray]:
    """Return what follows from the rates, for one model or a stack."""
    rates, (stationary, transmat) = with_diagonal(values["rates"], 0), chain_of(values)
    leaving = -np.diagonal(rates, axis1=-2, axis2=-1)
    dwell_times = 1 / np.maximum(leaving, 1e-100 * dt)
    return {TRANSMAT: transmat, RATES: rates, STATIONARY: stationary, DWELL_TIMES: dwell_times}


class KineticsMixin:
    """Stores and judges the ``kinetic_results``."""

    rates_: np.ndarray
    rates_stderr_: np.ndarray
    stationary_: np.ndarray
    transmat_: np.ndarray
    dt_: float
    units_: Any
    _set_results: Any
    #: What to do about rates that cannot be told from zero.
    _without_switching = (
        "If molecules do not switch within a track, DiffusionMixtureEM is the simpler model."
    )

    def _set_kinetics(
        self,
        values: dict[str, Any],
        errors: dict[str, Any],
        space: ParameterSpace,
        n_frames: float,
        limits: np.ndarray,
    ) -> None:
        """Store all results. ``limits`` are the upper limits per frame of rates held at zero."""
        # No rate is known better than to one switch, and one at zero no better than to its limit.
        is_free = space.split(space.bounds.free)["rates"]
        one_switch = is_free / (n_frames * values["stationary"][:, None] + 1)
        least = np.maximum(one_switch, limits / 1.96)
        least += np.diag(least.max(axis=1))
        errors["transmat"] = np.maximum(errors["transmat"], least).clip(max=0.5)
        errors["rates"] = np.maximum(errors["rates"], least / self.dt_)
        dwell_times = values["dwell_times"] * is_free.any(axis=1)
        unsure = np.minimum(dwell_times * least.diagonal() / self.dt_, 1) * dwell_times
        errors["dwell_times"] = np.maximum(errors["dwell_times"], unsure)
        self._set_results(values, errors)
        self.rates_upper_ = np.where(limits > 0, limits / self.dt_, self._upper_rates())

    def _upper_rates(self) -> np.ndarray:
        return (self.rates_ + 1.645 * self.rates_stderr_) * (1 - np.eye(len(self.rates_))) + 0.0

    def _check_reachable(self, fixed: Values) -> None:
        is_possible = np.atleast_2d(fixed.get("rates", 1) != 0)
        if not is_possible.any() or connected_components(is_possible, connection="strong")[0] > 1:
            raise ValueError(
                "With these rates fixed at 0, some state cannot be reached, so there is no single "
                "equilibrium. Leave a way back to every state open."
                + f" {self._without_switching}"
                * (not off_diagonal(is_possible).any())
            )

    def _fastest_switching(self) -> tuple[float, str]:
        """Return the switches per frame beyond which results are biased, and why they are."""
        return 0.2, "but the model takes it to last whole frames"

    def _warn_about_rates(self) -> bool:
        """Warn of rates that the data cannot resolve; tell whether any may be zero."""
        rates, errors = off_diagonal(self.rates_), off_diagonal(self.rates_stderr_)
        unresolved = rates < 2 * errors
        if unresolved.any():
            pairs = np.argwhere(~np.eye(len(self.rates_), dtype=bool))[unresolved]
            names = ", ".join(f"{source} → {target}" for source, target in pairs[:4])
            names += f" and {len(pairs) - 4} more" * (len(pairs) > 4)
            warn(
                ModelWarning(
                    f"The rates of {names} cannot be told from their bound of zero. With 95% "
                    "confidence they are below "
                    f"{off_diagonal(self.rates_upper_)[unresolved].max():.2g} per "
                    f"{self.units_.time}. {self._without_switching}"
                )
            )
        fastest, (limit, cause) = (
            -self.rates_.diagonal().min() * self.dt_,
            self._fastest_switching(),
        )
        if fastest > limit:
            message = (
                f"A state is left {fastest:.2f} times per frame, {cause}. Switching this fast "
                "biases the states and the rates: image faster."
            )
            warn(ModelWarning(message))
        return bool(unresolved.any())
