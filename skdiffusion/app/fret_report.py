"""The report and the files of an analysis of FRET traces."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from skdiffusion import __version__, plot
from skdiffusion.app.fret_analysis import FRETAnalysis
from skdiffusion.app.invocation import Invocation
from skdiffusion.app.notes import collected
from skdiffusion.app.overview import (
    describe_intensities,
    describe_photons,
    intensities_section,
    photons_section,
)
from skdiffusion.app.report import (
    Picture,
    Report,
    Section,
    Table,
    fitted_results,
    number,
    picture,
    results_json,
    tabulate,
)
from skdiffusion.containers.intensities import IntensityTraces
from skdiffusion.io.output import csv_text

_EXAMPLES = 3
_SHOWN_STAYS, _SHOWN_ROWS = 30, 600
#: A model that misplaces more of the measured efficiencies than this does not describe them.
_NOTABLE = 0.05
_KOLMOGOROV_LIMIT = 1.36  # at 5%, times the root of the count
_STARTS = {
    "stationary": "in equilibrium",
    "free": "fitted, not in equilibrium",
    "uniform": "anywhere",
}


def outputs(result: FRETAnalysis, command: Invocation) -> tuple[Report, dict[str, str | bytes]]:
    """Return the report, and the contents of every file by name."""
    X, view, model = result[:3]
    warnings = [command.explain(message) for message in result.warnings] + _misfit(result)
    summary = model.summary().filter(regex="^(?!D )").dropna(axis=1, how="all")
    table = tabulate(summary, "Estimates ± one standard error.").upright()
    with collected():
        answer = Section("Result", view.paragraphs(model), [table], warnings, is_brief=True)
        answer.lead, answer.pictures = _lead(result), [_histogram(result)]
        drawn, tables = list(_pictures(result)), view.tables(model, X)
    is_camera = isinstance(X, IntensityTraces)
    data = describe_intensities(X) if is_camera else describe_photons(X)
    sections = [
        answer,
        *_comparison(result),
        (intensities_section if is_camera else photons_section)(data, _assumed(result), command),
        *[Section("Pictures", pictures=drawn)] * bool(drawn),
        *view.sections(model),
        Section("Methods", [_methods(result)]),
        Section("To reproduce this", command=command.line),
    ]
    report = Report(view.title, sections)
    results = {
        "command": command.line,
        "model": view.name,
        "units": {"length": model.units_.length, "time": model.units_.time},
        "data": data,
        "fit": fitted_results(model, view.keys(model)),
        "summary": model.summary(),
        "misfit": result.misfit,
        "comparison": result.comparison,
        "warnings": warnings,
    }
    files = report.files() | {"results.json": results_json(results)}
    return report, files | {name: csv_text(table) for name, table in tables.items()}


def _lead(result: FRETAnalysis) -> str:
    model, count = result.model, result.model.n_components_
    values = [
        number(*pair) for pair in zip(model.efficiency_, model.efficiency_stderr_, strict=True)
    ]
    listed = " and ".join(filter(None, [", ".join(values[:-1]), values[-1]]))
    if not model.has_acceptor_:
        return (
            f"There is no sign of an acceptor, so no distance is given. The apparent E is {listed}."
        )
    return f"{count} {result.view.noun}{'s' * (count > 1)}, with E = {listed}."


def _misfit(result: FRETAnalysis) -> list[str]:
    by_chance = _KOLMOGOROV_LIMIT / np.sqrt(result.histogram["count"].sum() + 1)
    if result.misfit < _NOTABLE + by_chance:
        return []
    return [
        f"The model misplaces {result.misfit:.0%} of the measured efficiencies. Molecules may "
        "differ, blink or bleach, or there may be more states: look at the histogram."
    ]


def _histogram(result: FRETAnalysis) -> Picture:
    each = "frame" if isinstance(result.X, IntensityTraces) else "30 photons or so"
    caption = (
        f"The efficiency of each {each}, beside traces with the same light that were simulated "
        f"from the model. Their cumulative distributions differ by up to {result.misfit:.1%}. "
        f"Dashed lines mark the {result.view.noun}s."
    )
    draw = partial(plot.efficiency_histogram, result.model, result.sample)
    return picture("efficiency_histogram", draw, caption)


def _pictures(result: FRETAnalysis) -> Iterator[Picture]:
    X, view, model = result[:3]
    yield from view.pictures(model, X)
    if X.alternation is not None:
        caption = "Every molecule that was found. Those with a donor alone lie near the top."
        yield picture("stoichiometry", partial(plot.stoichiometry, X), caption)
    fastest = np.nan_to_num(-model.rates_.diagonal()).max()
    duration = max(_SHOWN_STAYS / max(fastest, 1e-9), 0 if X.dt is None else 100 * X.dt)
    if X.dt is not None and X.values.sum() > 10 * len(X.values):
        duration = min(duration, _SHOWN_ROWS * X.dt)
    for place, trace in enumerate(np.argsort(-X.durations, kind="stable")[:_EXAMPLES], start=1):
        draw = partial(plot.efficiency_trace, model, X, trace, duration=duration)
        part = "The start of trace" if X.durations[trace] > duration else "Trace"
        yield picture(f"trace_{place}", draw, f"{part} {trace}, with the model's path.")
    if model.n_components_ > 1:
        caption = (
            f"Dwell times in each {view.noun}, including those cut off by the end of a trace, "
            "beside simulated traces decoded in the same way."
        )
        yield picture("dwell_times", partial(plot.dwell_times, model, result.sample), caption)


def _assumed(result: FRETAnalysis) -> dict[str, str]:
    model = result.model
    background = model.background or result.X.background or (0, 0)
    radius = "not given, so distances are in Förster radii (R0)"
    return {
        "Förster radius": f"{model.forster_radius:g} nm" if model.forster_radius else radius,
        "corrections": f"gamma {model.gamma:g}, crosstalk {model.crosstalk:g}, background "
        f"{background[0]:.4g} donor and {background[1]:.4g} acceptor counts per second",
        **result.view.assumed(model),
        "start of a trace": _STARTS[model.initial_],
    }


def _comparison(result: FRETAnalysis) -> Iterator[Section]:
    if (table := result.comparison) is None:
        return
    best, other = table["behind"].idxmin(), table.loc[table["behind"].idxmax()]
    verdict = "States and a landscape predict held-out traces about equally well."
    if other["behind"] > 2 * other["behind_stderr"]:
        verdict = {
            "states": "States predict held-out traces better than a landscape: the molecule jumps, "
            "as far as these data can tell.",
            "landscape": "A landscape predicts held-out traces better than states: the efficiency "
            "also varies within the states, in time or between molecules.",
        }[best]
        verdict += f" Try --model {best}." * (best != result.view.name)
    each = "frame" if isinstance(result.X, IntensityTraces) else "photon"
    rows = [
        [name, f"{row['n_components']:.0f}", f"{row['score']:.4f}", number(*row.iloc[-2:])]
        for name, row in table.iterrows()
    ]
    caption = f"The log density per {each}, of traces that were not fitted."
    cells = Table(["model", "states/wells", "score", "gap to the best score"], rows, caption)
    yield Section("Jumps or diffusion?", [verdict], [cells], is_brief=True)


def _methods(result: FRETAnalysis) -> str:
    what = "Photon colours"
    if isinstance(result.X, IntensityTraces):
        what = "The acceptor's intensities, given the total and with Gaussian noise,"
    return f"{what} were analysed with skdiffusion {__version__} {result.view.method(result.model)}"
