"""Descriptions that many docstrings share, written once.

A docstring names such an entry with its type and default, and leaves out the description. That is
filled in on import, so ``help``, notebooks and the reference show it whole.
"""

import inspect
import re
import textwrap
from typing import TypeVar

Documented = TypeVar("Documented")

DESCRIPTIONS = {
    "X : Trajectories, list of arrays or array": "Tracks, or the output of a transformer.",
    "y : None": "Ignored.",
    "sample_weight : array-like of shape (n_tracks,), default=None": (
        "How many times each track counts."
    ),
    "dt : float, default=None": "Frame interval. By default that of the tracks, or else 1.",
    "blur : float, default=1/6": "Motion blur coefficient; see ``blur_coefficient``.",
    "min_gain : float, default=0.0": (
        "The least gain in log-likelihood per step for which one more component is added, besides\n"
        "meeting the criterion. On real data any criterion keeps finding small gains; try 0.01."
    ),
    "n_jobs : int, default=None": (
        "Threads; None is one and -1 is all cores. Results do not depend on it."
    ),
    "verbose : bool, default=False": "Show a progress bar.",
    "n_dims : int, default=2": "Dimension of the tracks.",
    "length_unit : str, default=None": "Unit of length. Tracks that state another are refused.",
    "estimator": (
        "It scores, predicts and samples. Its standard errors and ``n_parameters_`` are 0."
    ),
    "dt_, n_dims_, units_": "Frame interval, dimension, and the names of the units.",
    "label : str, default=None": (
        "Name in the legend, to tell apart what several calls draw on one ``ax``."
    ),
    "color : color, default=None": "By default, each call on one ``ax`` takes the next colour.",
    "ax : Axes, default=None": "Where to draw. By default, a new figure.",
}
# An entry whose next line is not indented further.
_BARE_ENTRY = re.compile(rf"^( *)({'|'.join(map(re.escape, DESCRIPTIONS))})\n(?!\1 )", re.MULTILINE)


def _described(entry: re.Match[str]) -> str:
    return entry[0] + textwrap.indent(DESCRIPTIONS[entry[2]], entry[1] + "    ") + "\n"


def with_descriptions(item: Documented) -> Documented:
    """Complete the docstring of a function, or those of a class and its own methods."""
    members = vars(item).values() if inspect.isclass(item) else ()
    functions = (getattr(member, "__func__", member) for member in members)
    for owner in (item, *filter(inspect.isfunction, functions)):
        if owner.__doc__:
            owner.__doc__ = _BARE_ENTRY.sub(_described, owner.__doc__)
    return item
