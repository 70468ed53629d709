"""What the transformers share."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skdiffusion.containers.tables import axis_names
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.containers.validation import as_tracks, reusable


class Transformer(TransformerMixin, BaseEstimator):
    """A transformer of tracks or traces."""

    def fit_transform(self, X: Any, y: Any = None, **fit_params: Any) -> Any:
        """Fit to ``X``, which may be a generator, and return ``transform(X)``."""
        return super().fit_transform(reusable(X), y, **fit_params)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags


class RaggedTransformer(Transformer, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """A transformer whose output is one of our containers, never a table."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        # Otherwise scikit-learn turns the output of any class with feature names into a table.
        super().__init_subclass__(**kwargs | {"auto_wrap_output_keys": None})

    def set_output(self, *, transform: str | None = None) -> Self:
        """Do nothing, so that ``Pipeline.set_output`` passes over this step."""
        return self

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the names of the columns of each sample; ``input_features`` is ignored."""
        check_is_fitted(self)
        return np.array(self._column_names(), dtype=object)

    def _column_names(self) -> list[str]:
        return [f"step_{axis}" for axis in axis_names(self.n_dims_)]


def tracks_to_fit(transformer: Any, X: Any) -> Trajectories:
    """Validate the tracks given to ``fit``, and mark the transformer as fitted."""
    tracks = as_tracks(X, transformer)
    transformer.n_dims_ = tracks.n_dims
    return tracks


def tracks_to_transform(transformer: Any, X: Any) -> Trajectories:
    """Validate the tracks given to ``transform``."""
    check_is_fitted(transformer)
    return as_tracks(X, transformer, reset=False)
