"""Open the pickles of estimators that earlier releases wrote.

Version 1, of release 0.1.0, has no mark. It holds helper objects from modules that have since
moved. Each is unpickled as a ``_Record`` under its old name, and then turned into today's state,
which is plain arrays and numbers. Containers are stored as they always were.
"""

import inspect
import sys
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

VERSION_KEY, VERSION = "_skdiffusion_pickle_version", 2

_MOVED_MODULES = {
    "chunks": ["LocalChunks"],
    "drift_model": ["DriftBasis"],
    "free_diffusion": ["FreeChunk"],
    "fret_paths": ["Smoother"],
    "landscape_model": ["Basis", "LandscapeModel"],
    "pooled": ["Pool"],
    "step_chunk": ["Recipe", "StepChunk"],
    "survey": ["Survey"],
    "threads": ["Threads"],
}
_MOVED_NAMES = {
    "estimators.base": ["Noise"],
    "estimators.spectrum": ["_Grid"],
    "physics.modes": ["Shape", "_box_size", "_exponent"],
}


class _Record:
    """Any stored object: a tuple leaves its ``fields``, and anything else its attributes."""

    fields: tuple[Any, ...]

    def __new__(cls, *fields: Any) -> "_Record":
        record = super().__new__(cls)
        record.fields = fields
        return record


def provide_old_names() -> None:
    """Let ``pickle`` find the names in version 1. It always imports ``estimators`` first."""
    for name, classes in _MOVED_MODULES.items():
        module = ModuleType(f"skdiffusion.estimators.{name}")
        vars(module).update(dict.fromkeys(classes, _Record))
        sys.modules[module.__name__] = module
    for name, classes in _MOVED_NAMES.items():
        for missing in classes:
            vars(import_module(f"skdiffusion.{name}")).setdefault(missing, _Record)


def upgraded(cls: type, state: dict[str, Any]) -> dict[str, Any]:
    """Return the state of an estimator as this release keeps it."""
    state = dict(state)
    version = state.pop(VERSION_KEY, 1)
    if version > VERSION:
        raise ValueError("This estimator was pickled by a later release. Upgrade skdiffusion.")
    if version == VERSION:
        return state
    for name, argument in inspect.signature(cls).parameters.items():
        state.setdefault(name, argument.default)
    if "_basis" in state:
        basis = state.pop("_basis")
        state["_basis_arrays"] = basis.centres, basis.spacing, basis.mobility
        state["_coefficient_axes"] = state.pop("_axes")
    if "_recipe" in state:
        state["_axes"], state["_scale"], state["_per_point"] = state.pop("_recipe").fields
    if "_grid" in state:
        state["_grid_motion"], state["_grid_noise"], _ = state.pop("_grid").fields
    if "classes_" in state:
        state["_modes"] = tuple(state["classes_"].tolist())
    if "_smallest" in state:
        state["_was_frozen"] = False
    if "_pool" in state:
        del state["_limits"]
        state["_pool_blur"] = float(state["blur"])
        state["_pool"] = state["_pool"] and _pool_arrays(state)
    if "_smoother" in state:
        state |= _landscape(state.pop("_smoother"), state)
    return state


def _attributes(record: Any, *names: str) -> dict[str, Any]:
    return {name: getattr(record, name) for name in names}


def _pool_arrays(state: dict[str, Any]) -> dict[str, Any]:
    """Keep what ``partial_fit`` needs."""
    from dataclasses import MISSING, fields

    from skdiffusion.models.modes.pool import Pool
    from skdiffusion.models.populations.likelihood import FreeChunk
    from skdiffusion.models.step_chunk import StepChunk
    from skdiffusion.models.survey import Survey
    from skdiffusion.physics.modes import MODES
    from skdiffusion.runtime.chunks import LocalChunks
    from skdiffusion.runtime.threads import Threads

    def rebuilt(cls: Any, record: Any) -> Any:
        parts = _attributes(record, *(x.name for x in fields(cls) if x.default is MISSING))
        if cls is FreeChunk:
            parts["irregular"] = rebuilt(StepChunk, parts["irregular"])
        return cls(**parts)

    chunks, old_mode, survey, noise_unit = state["_pool"].fields
    mode = MODES[old_mode.name]
    items = [rebuilt(StepChunk if mode.shape else FreeChunk, item) for item in chunks.items]
    unit = noise_unit / state["_scale"] ** 2
    pool = Pool(LocalChunks(items, Threads(None)), mode, rebuilt(Survey, survey), unit)
    return (pool if mode.shape else pool.summarized(state["_pool_blur"])).to_arrays()


def _landscape(smoother: Any, state: dict[str, Any]) -> dict[str, Any]:
    corrections = smoother.acceptor_share.keywords
    return {
        "_mode": smoother.mode,
        "_draws": np.array(smoother.draws),
        "_basis_arrays": smoother.model.basis.fields,
        "_n_cells": len(smoother.model.cells),
        "_diffusion_scale": smoother.model.diffusion_scale,
        "has_acceptor_": True,
        "_is_cubic": False,
        "_gamma": corrections["gamma"],
        "_crosstalk": corrections["crosstalk"],
        # The width of the fitted bins was not stored.
        "_dt": 1.0 if state["units_"].time == "bin" else state["dt"],
    }
