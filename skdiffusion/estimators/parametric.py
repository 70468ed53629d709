"""The base of the estimators whose parameters users can give: to start from, to hold, or all."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skdiffusion.containers.checks import check_count, check_positive
from skdiffusion.estimators.base import TrackEstimator
from skdiffusion.inference.given import Given, read_values
from skdiffusion.inference.parameters import Parameter, Values
from skdiffusion.models.step_chunk import Recipe
from skdiffusion.physics.quantities import Quantity


class GivenParameters:
    """``init``, ``fixed`` and ``warm_start``, from a model's declaration."""

    init: Mapping[str, Any] | None
    fixed: Mapping[str, Any] | None
    warm_start: bool
    #: The result by which the components are numbered.
    _sorted_by = "diffusion"
    _scales: Any
    _set_results: Any

    def _declared(self) -> tuple[Parameter, ...]:
        """Return the parameters of the model with the present settings."""
        raise NotImplementedError

    def _by_result(self, given: Any) -> Any:
        """Rewrite a user's dict, if it names a parameter by another result that implies it."""
        return given

    def _reported(self) -> list[tuple[str, Quantity]]:
        return [(item.name, item.quantity) for item in self._declared() if item.quantity]

    def _previous_fit(self) -> dict[str, Any] | None:
        """Return the results that a warm start begins with, if they suit the present settings."""
        names = [quantity.name for _, quantity in self._reported()]
        places = getattr(self, f"{self._sorted_by}_", None)
        if not self.warm_start or places is None:
            return None
        if getattr(self, "n_components", "auto") not in ("auto", np.size(places)):
            return None
        if not np.any(places):  # says nothing about the other parameters
            return None
        return {name: getattr(self, f"{name}_") for name in names if hasattr(self, f"{name}_")}

    def _read(self, given: Any, argument: str) -> Values:
        given = {} if given is None else self._by_result(given)
        return read_values(self._declared(), given, self._scales, argument)

    def _given(self) -> Given:
        """Return ``init``, or else the last fit, and ``fixed`` in the units of the new data."""
        fixed = self._read(self.fixed, "fixed")
        return Given(self._read(self._previous_fit() or self.init, "init"), fixed)

    def _restore_given(self, given: Any, fixed: Values) -> None:
        """Report fixed values as they were given, without the rounding of any conversion."""
        given = self._by_result(given or {})
        for name, quantity in self._reported():
            if name in fixed and not isinstance(given[quantity.name], str):
                wanted = np.squeeze(given[quantity.name]).astype(float)
                held = np.isclose(quantity.to_user(fixed[name], self._scales), wanted, atol=0)
                value, error = (getattr(self, quantity.name + end) for end in ("_", "_stderr_"))
                if np.ndim(value) == 2:
                    held = held & ~np.eye(len(value), dtype=bool)
                self._set_results(
                    {quantity.name: np.where(held, wanted, value)},
                    {quantity.name: np.where(held, 0.0, error)},
                )

    def _values(self) -> Values:
        """Return the fitted parameters in the model's units."""
        check_is_fitted(self)
        return {
            name: quantity.to_model(getattr(self, f"{quantity.name}_"), self._scales)
            for name, quantity in self._reported()
        }

    def _complete(self, given: Mapping[str, Any], size: int) -> Values:
        """Return the parameters for ``from_parameters``, each in its full shape."""
        values = self._read(
            {key: x for key, x in given.items() if x is not None}, "from_parameters"
        )
        _ = Given(values).n_components  # refuses unequal sizes
        for item in self._declared():
            value = values.get(item.name, np.array(np.nan))
            if item.quantity and np.isnan(value).sum() > (len(value) if value.ndim == 2 else 0):
                raise ValueError(f"from_parameters needs every value of {item.quantity.name}.")
            values[item.name] = np.nan_to_num(value) * np.ones((size,) * item.rank)
        return values

    def _set_given(self, results: Mapping[str, Any]) -> None:
        """Store results that were given, and so have no error."""
        self._set_results(results, {name: np.zeros_like(value) for name, value in results.items()})


class ParametricEstimator(GivenParameters, TrackEstimator):
    """Given parameters for a model of tracks, whose error may be one of them."""

    def _error_argument(self) -> float | str:
        error = super()._error_argument()
        given = self.fixed.get("localization_error") if isinstance(self.fixed, Mapping) else None
        if given is None or np.all(pd.isna(given)):
            return error
        if error != "fit":
            raise ValueError("Give the localisation error in fixed or as an argument, not both.")
        if np.ndim(given):
            return error
        return check_positive(given, "fixed['localization_error']", allow_zero=True)

    def _given(self) -> Given:
        given = super()._given()
        noise = given.fixed.get("noise", 0.0 if self._error_argument() == 0 else np.nan)
        _check_width(given.fixed.get("motion", np.nan), noise)
        return given

    def _values(self) -> Values:
        values = super()._values()
        return values | {"noise": np.ones_like(values["noise"])} if self._per_point else values

    @classmethod
    def _for_given(
        cls,
        parameters: dict[str, Any],
        dt: float | None,
        n_dims: int,
        length_unit: str | None,
        **arguments: Any,
    ) -> tuple[Self, Values]:
        """Return an estimator that is ready but for its results, and the model's parameters."""
        error = parameters["localization_error"]
        if isinstance(error, str):
            if error != "per_point":
                raise ValueError(f"localization_error is a number or 'per_point', not {error!r}.")
            arguments["localization_error"] = error
            parameters = parameters | {"localization_error": 0.0}
        estimator = cls(dt=dt, **arguments)
        estimator._blur()
        dt = None if dt is None else check_positive(dt, "dt")
        recipe = Recipe(np.arange(check_count(n_dims, "n_dims")), 1.0, isinstance(error, str))
        estimator._record_units(recipe, (n_dims, length_unit, dt))
        size = np.size(parameters["diffusion"])
        values = estimator._complete(parameters, size)
        _check_width(values.get("motion", 0.0), np.nan if recipe.per_point else values["noise"])
        # The kernels expect steps of about 1.
        estimator._scale = float(np.sqrt(np.mean(values.get("motion", 0) + values["noise"]))) or 1.0
        estimator.n_parameters_, estimator.converged_, estimator.n_iter_ = 0, True, 0
        return estimator, estimator._read(parameters, "from_parameters")


def _check_width(motion: Any, noise: Any) -> None:
    if np.any(np.add(motion, noise) == 0):
        raise ValueError(
            "D and the localisation error cannot both be 0: steps would have no width."
        )
