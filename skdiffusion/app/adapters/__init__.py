"""The models that the command line offers: a module for each, with its ``ADAPTER``.

They load on first use, so that help is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from skdiffusion.app.adapters.base import Adapter

#: The values of ``--model``, apart from auto.
MODELS = ("single", "mixture", "hmm", "anomalous", "gamma-hmm", "modes", "pem", "spectrum")
#: Those that auto compares on held-out tracks, simplest first.
RIVALS = ("single", "mixture", "hmm")
#: What auto takes without a comparison, or if the preferred rival lacks a flag that was given.
FALLBACKS = ("mixture", "pem", "hmm")


def adapter_of(name: str) -> "Adapter":
    """Return the adapter of one of ``MODELS``."""
    return import_module(f"{__name__}.{name.replace('-', '_')}").ADAPTER
