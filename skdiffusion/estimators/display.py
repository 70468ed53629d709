"""How estimators appear in a notebook."""

import inspect
from collections.abc import Callable
from html import escape
from typing import Any

from sklearn import get_config
from sklearn.exceptions import NotFittedError
from sklearn.utils import estimator_html_repr


class SummaryDisplayMixin:
    """Show ``summary()`` once fitted, and scikit-learn's diagram before."""

    summary: Callable[..., Any]

    @property
    def _repr_html_(self) -> Callable[[], str]:
        # A property, as in scikit-learn, so that hasattr is false when diagrams are off.
        if get_config()["display"] != "diagram":
            raise AttributeError("_repr_html_ needs sklearn.set_config(display='diagram').")
        return self._as_html

    def _repr_mimebundle_(self, **kwargs: Any) -> dict[str, str]:
        bundle = {"text/plain": repr(self)}
        if get_config()["display"] == "diagram":
            bundle["text/html"] = self._as_html()
        return bundle

    def _as_html(self) -> str:
        # ModeSelectorBIC summarises given tracks, so it has no table of its own.
        if inspect.signature(self.summary).parameters:
            return estimator_html_repr(self)
        try:
            summary = self.summary()
        except NotFittedError:
            return estimator_html_repr(self)
        table = summary.to_html(float_format="{:.4g}".format, na_rep="", border=0, escape=True)
        warning = "" if getattr(self, "converged_", True) else "<p>The fit did not converge.</p>"
        return (
            f"<div><pre>{escape(repr(self))}</pre>{warning}"
            f'<div style="max-height: 24em; overflow: auto">{table}</div></div>'
        )
