"""The analysis of FRET photons, with its report and files."""

from functools import partial

import numpy as np
import pandas as pd

from skdiffusion import __version__, plot
from skdiffusion.app.invocation import Invocation
from skdiffusion.app.notes import Message, collected
from skdiffusion.app.overview import describe_photons, photons_section
from skdiffusion.app.report import (
    Report,
    Section,
    fitted_results,
    number,
    picture,
    results_json,
    tabulate,
    with_stderr,
)
from skdiffusion.containers.photons import PhotonTraces
from skdiffusion.estimators.fret import FRETDiffusionGibbs
from skdiffusion.io.output import csv_text
from skdiffusion.preprocessing.photons import PhotonBinner

_SHOWN_BINS = 1500
#: The attributes under ``fit`` in results.json, without their underscore.
_KEYS = (
    *("log_likelihood", "n_parameters", "converged", "n_iter", "initial", "bin_width"),
    *("n_components", "grid", "constrained", "barriers"),
    *with_stderr("diffusion", "potential", "stationary_density", "minima", "weights", "rates"),
)


def outputs(
    X: PhotonTraces, model: FRETDiffusionGibbs, messages: list[Message], command: Invocation
) -> tuple[Report, dict[str, str | bytes]]:
    """Fit the model; return the report, and the contents of every file by name."""
    with collected(messages):
        model.fit(X)
    warnings = [command.explain(message) for message in messages]
    data, units = describe_photons(X), model.units_
    background = model.background or X.background or (0, 0)
    assumed = {
        "Förster radius": f"{model.forster_radius:g} nm"
        if model.forster_radius
        else "not given, so distances are in Förster radii (R0)",
        "corrections": f"gamma {model.gamma:g}, crosstalk {model.crosstalk:g}, background "
        f"{background[0]:.4g} donor and {background[1]:.4g} acceptor counts per second",
        "working bin": f"{model.bin_width_:.3g} s",
        "start of a trace": {
            "stationary": "in equilibrium",
            "free": "fitted, not in equilibrium",
            "uniform": "anywhere",
        }[model.initial_],
    }
    edges = np.flatnonzero(np.diff(model.constrained_, prepend=False, append=False)).reshape(-1, 2)
    ranges = " and ".join(
        f"from {model.grid_[a]:.2f} to {model.grid_[b - 1]:.2f}" for a, b in edges
    )
    paragraphs = [
        f"D = {number(model.diffusion_, model.diffusion_stderr_)} {units.diffusion}, in a profile "
        f"with {model.n_components_} well{'s' * (model.n_components_ > 1)}.",
        f"The data constrain the potential {ranges} {units.length}. Elsewhere they do not, and the "
        "curve there is the prior's."
        if ranges
        else "The data do not constrain the potential.",
    ]
    wells = tabulate(model.summary().filter(regex="^(?!D )"), "Estimates ± one standard deviation.")
    sections = [
        Section("Result", paragraphs, [wells], warnings, is_brief=True),
        photons_section(data, assumed, command),
        _pictures(X, model),
    ]
    if _has_draws(model):
        table = model.posterior_[["lower", "upper", "r_hat", "effective_size"]].rename_axis(
            "quantity"
        )
        table = table.set_axis(["95% from", "to", "R-hat", "effective draws"], axis=1)
        sections.append(Section("The sampler", ["R-hat should be below 1.1."], [tabulate(table)]))
    sections += [
        Section("Methods", [_methods(model)]),
        Section("To reproduce this", command=command.line),
    ]
    report = Report("Free-energy profile from FRET photons", sections)
    results = {
        "command": command.line,
        "units": {"length": units.length, "time": units.time},
        "data": data,
        "fit": fitted_results(model, (*_KEYS, "posterior") if _has_draws(model) else _KEYS),
        "summary": model.summary(),
        "warnings": warnings,
    }
    profile = {
        f"distance ({units.length})": model.grid_,
        "potential (kT)": model.potential_,
        "potential stderr (kT)": model.potential_stderr_,
        "constrained": model.constrained_,
    }
    return report, {
        **report.files(),
        "results.json": results_json(results),
        "potential.csv": csv_text(pd.DataFrame(profile)),
        "paths.csv": csv_text(_paths(X, model)),
    }


def _has_draws(model: FRETDiffusionGibbs) -> bool:
    return model.method == "gibbs"


def _paths(X: PhotonTraces, model: FRETDiffusionGibbs) -> pd.DataFrame:
    binned = PhotonBinner(model.bin_width_).fit_transform(X)
    mean, error = model.predict(binned, return_std=True)
    unit = model.units_.length
    columns = {
        "trace": mean.owners,
        "time (s)": binned.elapsed.values,
        "donor": binned.values[:, 0],
        "acceptor": binned.values[:, 1],
    }
    return pd.DataFrame(
        columns | {f"distance ({unit})": mean.values, f"distance sd ({unit})": error.values}
    )


def _pictures(X: PhotonTraces, model: FRETDiffusionGibbs) -> Section:
    longest = int(X.durations.argmax())
    path = partial(plot.fret_path, model, X, longest, duration=_SHOWN_BINS * model.bin_width_)
    pictures = [
        picture(
            "potential",
            partial(plot.potential, model),
            "The free-energy profile. In the grey ranges it is not constrained by the data.",
        ),
        picture(
            "fret_path",
            path,
            f"The inferred distance at the start of the longest trace, number {longest}.",
        ),
    ]
    if _has_draws(model):
        pictures.append(
            picture(
                "mcmc_trace",
                partial(plot.mcmc_trace, model),
                "Draws of D. The chains should overlap.",
            )
        )
    return Section("Pictures", pictures=pictures)


def _methods(model: FRETDiffusionGibbs) -> str:
    errors = (
        "Parameters were drawn from their posterior by Markov chain Monte Carlo."
        if _has_draws(model)
        else "Errors are from a Laplace approximation at the posterior mode."
    )
    return (
        f"Photon colours were analysed with skdiffusion {__version__} as one-dimensional diffusion "
        "of the dye distance in a free-energy profile (Wu and Noé, Phys. Rev. E 83, 036705, 2011), "
        f"with a {model.basis} basis and the hidden path summed out on a grid. {errors} Rates are "
        "inverse mean first-passage times between neighbouring minima."
    )
