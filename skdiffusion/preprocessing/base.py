"""What the ragged transformers share."""

from typing import Any, Self

from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.containers.validation import as_tracks


class RaggedTransformer(TransformerMixin, BaseEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """A transformer whose output is one of our containers, never a table."""

    def set_output(self, *, transform: str | None = None) -> Self:
        """Do nothing, so that ``Pipeline.set_output`` passes over this step."""
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags


def tracks_to_fit(transformer: Any, X: Any) -> Trajectories:
    """Validate the tracks given to ``fit``, and mark the transformer as fitted."""
    tracks = as_tracks(X, transformer)
    transformer.n_dims_ = tracks.n_dims
    return tracks


def tracks_to_transform(transformer: Any, X: Any) -> Trajectories:
    """Validate the tracks given to ``transform``."""
    check_is_fitted(transformer)
    return as_tracks(X, transformer, reset=False)
