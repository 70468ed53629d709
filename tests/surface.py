"""Describe the package's public surface as lists of short strings, by subject.

``python tests/surface.py`` prints the description of the importable package as JSON. At a release,
save that as ``tests/released/<version>.json``; ``test_released.py`` then holds later code to it.
"""

import contextlib
import inspect
import io
import json
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import typer

import skdiffusion as sd
from skdiffusion.app.cli import app, main

MODULES = {"sd": sd, "simulate": sd.simulate, "diagnostics": sd.diagnostics, "plot": sd.plot}
FEW_DRAWS = {"n_burn_in": 2, "n_draws": 4, "random_state": 0}
ANALYZE = "analyze tracks --n-bootstrap 2 --no-compare --model"
FRET = "fret photons.csv --dt 0.001 --forster-radius 5 --initial stationary --basis flat"
COMMANDS = [
    f"{ANALYZE} single",
    f"{ANALYZE} single --localization-error per_point",
    f"{ANALYZE} single --separate",
    f"{ANALYZE} auto --n-components 2 --compare --focal-depth 0.7",
    f"{ANALYZE} mixture --n-components 2 --localization-error 0.03",
    f"{ANALYZE} hmm --n-components 2",
    f"{ANALYZE} hmm --n-components 1 --localization-error per_point",
    f"{ANALYZE} gamma-hmm --n-components 2",
    f"{ANALYZE} modes",
    f"{ANALYZE} pem --n-components 2",
    f"{ANALYZE} pem --n-components 2 --bin-size 5",
    f"{ANALYZE} spectrum --focal-depth 0.7",
    f"{FRET} --method map",
    f"{FRET} --n-draws 4",
]


def _tracks(seed=0):
    X, _ = sd.simulate.make_tracks(
        30, 16, diffusion=[0.05, 1.0], localization_error=0.03, dt=0.02, random_state=seed
    )
    errors = [np.full(len(track), 0.03) for track in X]
    return sd.Trajectories(list(X), errors=errors, dt=0.02, length_unit="µm")


def _photons():
    traces, _ = sd.simulate.make_photon_traces(2, 500, random_state=0)
    return sd.PhotonBinner(1e-3).fit_transform(traces)


def _public(item):
    return [name for name in dir(item) if not name.startswith("_")]


def _exports():
    for prefix, module in MODULES.items():
        for name in module.__all__:
            yield f"{prefix}.{name}", getattr(module, name)


def names():
    """The names in each module, and the methods and properties of each class."""
    found = {prefix: sorted(module.__all__) for prefix, module in MODULES.items()}
    for name, item in _exports():
        if inspect.isclass(item) and not issubclass(item, Exception):
            found[name] = _public(item)
    return found


def _callables():
    """Our public functions, classes and methods, without those inherited from libraries."""
    for name, item in _exports():
        if inspect.isfunction(item):
            yield name, item
        elif inspect.isclass(item) and not issubclass(item, Exception):
            yield name, item
            for member in _public(item):
                method = getattr(item, member)
                if inspect.isroutine(method) and "skdiffusion" in getattr(method, "__module__", ""):
                    yield f"{name}.{member}", method


def _default(parameter):
    value = parameter.default
    if value is parameter.empty:
        return ""
    return f"={value.__name__}" if inspect.isfunction(value) else f"={value!r}"


def _parameters(function):
    return [p for p in inspect.signature(function).parameters.values() if p.name != "self"]


def arguments():
    """``0:X`` has a position, ``dt=None`` is keyword-only, and ``**options`` takes the rest."""
    found = {}
    for name, function in _callables():
        found[name] = []
        for position, parameter in enumerate(_parameters(function)):
            prefix = {
                parameter.POSITIONAL_ONLY: f"{position}/",
                parameter.POSITIONAL_OR_KEYWORD: f"{position}:",
                parameter.VAR_POSITIONAL: "*",
                parameter.KEYWORD_ONLY: "",
                parameter.VAR_KEYWORD: "**",
            }[parameter.kind]
            found[name].append(prefix + parameter.name + _default(parameter))
    return found


def _typed(item):
    for name in _public(item):
        if name in dir(type(item)) and not name.endswith("_"):
            continue
        if not hasattr(item, name):
            continue
        value = getattr(item, name)
        if isinstance(value, np.ndarray):
            yield f"{name}:ndarray[{value.dtype.kind}{value.ndim}]"
        elif isinstance(value, np.generic):  # a number may be NumPy's or Python's
            yield f"{name}:{type(value.item()).__name__}"
        else:
            yield f"{name}:{type(value).__name__}"
        if isinstance(value, pd.DataFrame | dict):
            yield from (f"{name}[{key}]" for key in value)


def attributes():
    """The attributes of containers and of fitted estimators, with their types."""
    X, photons, two = _tracks(), _photons(), {"n_components": 2, "random_state": 0}
    landscape = {"basis": "flat", "initial": "stationary"}
    of_tracks = {
        "DiffusionMLE": sd.DiffusionMLE(),
        "DiffusionMLE confined": sd.DiffusionMLE("confined"),
        "DiffusionMLE fbm": sd.DiffusionMLE("fbm"),
        "DiffusionMixtureEM": sd.DiffusionMixtureEM(**two),
        "DiffusionHMM": sd.DiffusionHMM(**two),
        "DiffusionHMM mcmc": sd.DiffusionHMM(2, method="mcmc", **FEW_DRAWS),
        "TwoStateHMM": sd.TwoStateHMM(random_state=0),
        "GammaMixture": sd.GammaMixture(**two),
        "GammaMixtureHMM": sd.GammaMixtureHMM(**two),
        "ModeSelectorBIC": sd.ModeSelectorBIC(),
        "PEMv2": sd.PEMv2(n_perturbations=0, **two),
        "PEMv2 bins": sd.PEMv2(n_perturbations=0, bin_size=5, **two),
        "DiffusionSpectrum": sd.DiffusionSpectrum(),
        "DriftDiffusionGibbs": sd.DriftDiffusionGibbs(n_basis=2, **FEW_DRAWS),
        "DriftCorrector": sd.DriftCorrector(),
        "FrameAverager": sd.FrameAverager(),
        "Increments": sd.Increments(),
        "TrackBinner": sd.TrackBinner(),
        "TrackFeatures": sd.TrackFeatures(),
    }
    of_photons = {
        "FRETDiffusionGibbs": sd.FRETDiffusionGibbs(**landscape, **FEW_DRAWS),
        "FRETDiffusionGibbs map": sd.FRETDiffusionGibbs(method="map", **landscape),
        "PhotonBinner": sd.PhotonBinner(),
    }
    containers = {"Trajectories": X, "PhotonTraces": photons, "Ragged": X.positions}
    found = {name: list(_typed(item)) for name, item in containers.items()}
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        for data, estimators in ((X, of_tracks), (photons, of_photons)):
            for name, estimator in estimators.items():
                given = tuple(f"{argument}:" for argument in estimator.get_params())
                found[name] = [x for x in _typed(estimator.fit(data)) if not x.startswith(given)]
    return found


def flags():
    """The flags of each command, with their defaults."""
    group = typer.main.get_command(app)
    found = {}
    for name, command in {"skdiffusion": group, **group.commands}.items():
        found[name] = []
        for parameter in command.params:
            found[name] += [f"{flag}={parameter.default}" for flag in parameter.opts]
            found[name] += parameter.secondary_opts
    return found


def _keys(item, path=""):
    if isinstance(item, dict):
        for key, value in item.items():
            yield path, key
            yield from _keys(value, f"{path}.{key}")
    elif isinstance(item, list):
        for value in item:
            yield from _keys(value, f"{path}[]")


def outputs():
    """The files of each command, the keys at each level of results.json, and the CSV columns."""
    found = {}
    with tempfile.TemporaryDirectory() as temporary, contextlib.chdir(temporary):
        for seed in range(2):
            sd.write_tracks(_tracks(seed), f"tracks/{seed}.csv")
        photons = _photons()
        counts = pd.DataFrame(photons.values, columns=["donor", "acceptor"])
        counts.assign(trace=photons.counts.owners).to_csv("photons.csv", index=False)
        for number, command in enumerate(COMMANDS):
            folder = Path(str(number))
            with contextlib.redirect_stdout(io.StringIO()):
                assert main([*command.split(), "--n-jobs", "1", "-q", "-o", str(folder)]) == 0
            files = sorted(path for path in folder.rglob("*") if path.is_file())
            found[command] = {"files": [path.relative_to(folder).as_posix() for path in files]}
            for path in folder.glob("*.csv"):
                found[command][path.name] = list(pd.read_csv(path, nrows=0))
            for path in folder.glob("results.json"):
                results = json.loads(path.read_text(encoding="utf-8"))
                for level, key in dict.fromkeys(_keys(results, "results")):
                    found[command].setdefault(level, []).append(key)
    return found


def _as_json(item, depth=0):
    """Give each subject one line."""
    if not isinstance(item, dict):
        return json.dumps(item, ensure_ascii=False)
    indent = " " * depth
    lines = (
        f"{indent} {json.dumps(key)}: {_as_json(item[key], depth + 1)}" for key in sorted(item)
    )
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


if __name__ == "__main__":
    print(_as_json({f.__name__: f() for f in (names, arguments, attributes, flags, outputs)}))
