"""The modes of motion. To add one, write a module with a ``SHAPE``, and name it below."""

from importlib import import_module

from skdiffusion.physics.modes.base import Mode

_SHAPED = ("confined", "fbm", "directed")

MODES = {"immobile": Mode("immobile", moves=False), "normal": Mode("normal")} | {
    name: Mode(name, shape=import_module(f"{__name__}.{name}").SHAPE) for name in _SHAPED
}
#: Those of Koo and Mochrie, which are compared unless others are asked for.
DEFAULT_MODES = ("immobile", "normal", "confined", "fbm")

__all__ = ["DEFAULT_MODES", "MODES", "Mode"]
