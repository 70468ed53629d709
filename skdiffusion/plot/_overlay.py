"""Several sets of data on one Axes: their names, colours and limits."""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from matplotlib.axes import Axes
from matplotlib.colors import to_rgba

from skdiffusion.containers.notices import DataWarning, warn
from skdiffusion.plot._style import FILL, labelled, state_colours

_N_COLOURS = 7
_N_LAYERS: WeakKeyDictionary[Axes, int] = WeakKeyDictionary()


class Layer(NamedTuple):
    """One set of data. Alone and without a name or a colour, it has neither here."""

    ax: Axes
    label: str | None
    color: Any

    def name(self, part: str) -> str:
        """Return the legend's name for a part, such as a model's curve."""
        return part if self.label is None else f"{self.label}, {part}"

    def colour(self, default: Any) -> Any:
        """Return the layer's colour, if it has one."""
        return default if self.color is None else self.color

    @property
    def fill(self) -> Any:
        """The colour of an area, through which other layers show."""
        return FILL if self.color is None else to_rgba(self.color, 0.35)


def layer_on(ax: Axes | None, xlabel: str, ylabel: str, label: str | None, color: Any) -> Layer:
    """Label the axes, and give a name and the next colour to what is drawn over earlier data."""
    number = _N_LAYERS.get(ax, 0) if ax is not None and ax.has_data() else 0
    if ax is not None and number:
        if _units_differ(ax.get_xlabel(), xlabel) or _units_differ(ax.get_ylabel(), ylabel):
            message = (
                f"These axes show {ax.get_ylabel()} against {ax.get_xlabel()}, and now also "
                f"{ylabel} against {xlabel}. Give all data the same units, or use other axes."
            )
            warn(DataWarning(message, "ax"))
        ax.autoscale()
        label = f"set {number + 1}" if label is None else label
    ax = labelled(ax, xlabel, ylabel)
    _N_LAYERS[ax] = number + 1
    if color is None and label is not None:
        color = state_colours(_N_COLOURS)[number % _N_COLOURS]
    return Layer(ax, None if label is None else str(label), color)


def _units_differ(old: str, new: str) -> bool:
    return "(" in old and old.partition("(")[2] != new.partition("(")[2]
