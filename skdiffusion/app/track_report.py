"""The report and the files of an analysis of tracks."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from skdiffusion.app.analysis import LEVEL, SAMPLE_STEPS, Analysis, failed_checks
from skdiffusion.app.concerns import (
    CHECKS,
    MOST_AT_THE_TOP,
    Rank,
    apparent_rates,
    concerns,
    size_of,
    within_tracks,
)
from skdiffusion.app.invocation import Invocation
from skdiffusion.app.methods import assumptions, exposure_of, methods
from skdiffusion.app.notes import collected
from skdiffusion.app.overview import tracks_section
from skdiffusion.app.report import (
    Report,
    Section,
    Table,
    fitted_results,
    number,
    results_json,
    tabulate,
)
from skdiffusion.app.track_pictures import pictures
from skdiffusion.io.output import csv_text
from skdiffusion.study.held_out import MIN_TRACKS

_MOST_CELLS = 24  # in the page and the terminal


def outputs(
    result: Analysis, pixel_size: float | None, command: Invocation
) -> tuple[Report, dict[str, str | bytes]]:
    """Return the report, and the contents of every file by name."""
    headline = result.headline
    with collected():
        answer = Section(
            "Result", list(headline.remarks()), lead=headline.sentence(), is_brief=True
        )
        answer.paragraphs[:0] = within_tracks(result)
        answer.pictures, drawn = list(headline.pictures()), list(pictures(result))
    homes = {
        "states": _states(result),
        "data": tracks_section(result.data, assumptions(result, pixel_size), command),
        "checks": _checks(result),
    }
    warnings = []
    for rank, home, message in concerns(result):
        warnings.append(command.explain(message))
        is_top = rank < Rank.DETAIL and len(answer.warnings) < MOST_AT_THE_TOP
        (answer if is_top else homes[home]).warnings.append(warnings[-1])
    sections = [
        answer,
        homes["states"],
        *_cells(result),
        *_comparison(result),
        homes["checks"],
        Section("Pictures", [_sample_note(result)], pictures=drawn),
        homes["data"],
        Section("Methods", [methods(result)]),
        Section("To reproduce this", command=command.line),
    ]
    report = Report("Diffusion analysis", sections)
    results = {"command": command.line, **_results(result, pixel_size)}
    results |= {"warnings": warnings, "top_warnings": answer.warnings}
    files = report.files() | {"results.json": results_json(results)}
    tables = {"table": _rounded(result), "tracks": result.tracks, "steps": result.steps}
    tables["segments"] = result.segments
    tables["cells"] = None if result.by_file is None else result.by_file.reset_index()
    files |= {f"{name}.csv": csv_text(table) for name, table in tables.items() if table is not None}
    return report, files


def _results(result: Analysis, pixel_size: float | None) -> dict[str, Any]:
    units, options = result.model.units_, result.options
    return {
        "model": result.name,
        "units": {"length": units.length, "time": units.time, "diffusion": units.diffusion},
        **result.headline.results(),
        "assumptions": {
            "dt": result.data["dt"],
            "exposure": exposure_of(result),
            "exposure_assumed": options.exposure is None,
            "blur": result.blur,
            "pixel_size": pixel_size,
            "localization_error": options.localization_error,
            "focal_depth": options.focal_depth,
            "spread": result.has_spread,
            "mislinks": bool(options.mislinks),
            "min_gain": options.min_gain or 0.0,
        },
        "data": result.data,
        "fit": fitted_results(result.model, result.adapter.result_keys(result.model)),
        "summary": result.summary,
        "gain_of_one_more": _gain_of_one_more(result),
        "apparent_rates": list(apparent_rates(result)),
        "state_modes": result.state_modes,
        "comparison": result.rivals,
        "checks": result.checks,
        "fits_the_data": None if result.checks is None else not failed_checks(result),
        "by_file": result.by_file,
        "between_files": result.between_files,
    }


def _estimates(result: Analysis) -> pd.DataFrame:
    """Return the summary as it is shown: with errors across cells, where those are larger."""
    summary = result.summary.copy()
    if result.between_files is not None and result.adapter.shows_file_errors:
        for name in summary.filter(like="stderr"):
            across = result.between_files.get(name.replace(" stderr", "") + " stderr", np.nan)
            summary[name] = np.fmax(summary[name], across)
    summary = result.adapter.brief_summary(summary)
    if apparent_rates(result):
        return summary.rename(columns=lambda x: "apparent " * x.startswith(("rate", "dwell")) + x)
    return summary


def _rounded(result: Analysis) -> pd.DataFrame:
    """Return the table for a paper: a row per quantity, and a column per state."""
    header, rows, _ = tabulate(_estimates(result))
    table = pd.DataFrame([row[1:] for row in rows], [f"{header[0]} {row[0]}" for row in rows])
    table = table.set_axis(header[1:], axis=1).T
    if (headline := result.headline).threshold:
        label = f"bound fraction, D below {headline.threshold:g} {headline.unit}"
        error = headline.stderr if np.isfinite(headline.stderr) else None
        table = pd.concat(
            [pd.DataFrame({"all": number(headline.cells.mean(), error)}, [label]), table]
        )
    return table.rename_axis("quantity").reset_index()


def _gain_of_one_more(result: Analysis) -> float | None:
    count = result.adapter.n_components(result.model)
    return None if result.search is None or not count else result.search["gain"].get(count + 1)


def _states(result: Analysis) -> Section:
    model, adapter, options = result.model, result.adapter, result.options
    count, summary = adapter.n_components(model), _estimates(result)
    text = f"Model: {adapter.title} ({result.name})."
    if count is not None:
        how = ", as asked" * (options.n_components != "auto")
        text += f" It has {count} {adapter.noun}{'s' * (count > 1)}{how}."
    if count and (gain := _gain_of_one_more(result)) is not None:
        rule = f"it must add {options.min_gain:g}" if options.min_gain else "BIC decides"
        if result.search is not None and not result.search.loc[count + 1].get("eligible", True):
            rule = "but it would last under two frames, and only imitate non-Gaussian steps"
        text += f" One more would add about {gain:.3f} per step to the log-likelihood; {rule}."
    if result.has_spread:
        text += " Molecules differ within each, so the estimates are their medians."
    paragraphs = [f"{text} {_verdict(result)}"]
    if 0.03 < result.headline.cells.mean() < 0.97 and count and count > 1:
        paragraphs.append(
            f"The slowest {adapter.noun} need not have the bound fraction above, which gives each "
            "track one D and counts it against a threshold."
        )
    if result.segments is not None:
        steps = (result.segments["stop"] - result.segments["start"]).groupby(
            result.segments["mode"]
        )
        shares = (steps.sum() / steps.sum().sum()).sort_values(ascending=False)
        listed = ", ".join(f"{share:.1%} {mode}" for mode, share in shares.items())
        paragraphs.append(f"Of the steps in {len(result.segments):,} segments: {listed}.")
    caption = "Estimates ± one standard error" + (
        " across cells." if result.between_files is not None else "."
    )
    tables = [tabulate(summary, caption * any("stderr" in name for name in summary)).upright()]
    if result.state_modes is not None:
        units = model.units_
        labels = {
            "diffusion": f"D ({units.diffusion})",
            "localization_error": f"localisation error ({units.length})",
            "confinement": f"confinement ({units.length})",
            "alpha": "α",
        }
        labels |= {f"{name}_stderr": f"{label} stderr" for name, label in labels.items()}
        modes = result.state_modes.filter(regex="^(?!bic_)").rename(columns=labels)
        caption = f"The mode of motion of each state. For fBm, D is per {units.time}^α."
        tables.append(tabulate(modes, caption).upright())
    return Section("The states", paragraphs, tables, is_brief=True)


def _verdict(result: Analysis) -> str:
    if result.checks is None or result.checks.empty:
        return "No test of the fit applies here."
    count, failed = len(result.checks), failed_checks(result)
    if failed:
        largest = result.checks.loc[failed, "size"].max()
        return f"It fails {len(failed)} of {count} checks, by up to {largest:.0%} of the tracks."
    every = f"all {count} checks" if count > 1 else "the one possible check"
    return f"The model passes {every} against the data."


def _sample_note(result: Analysis) -> str:
    total = result.data["n_tracks"] - result.data["n_one_point_tracks"]
    if len(result.sample) == total:
        return f"From all {total} tracks that have a step."
    chosen = ", chosen at random" * (result.data["n_steps"] > SAMPLE_STEPS)
    return f"From {len(result.sample)} of the {total} tracks that have a step{chosen}."


def _comparison(result: Analysis) -> Iterator[Section]:
    title, comparison = "Which model?", result.comparison
    if comparison is None or result.rivals is None:
        few = f"Models were not compared: that takes at least {MIN_TRACKS} tracks with a step."
        yield from [Section(title, [few], is_brief=True)] * result.options.compare
        return
    folds = comparison.folds
    how = "half of the tracks and scored on the other, both ways round"
    if len(folds.splits) == 1:
        how = f"{len(folds.splits[0][0])} tracks and scored on {len(folds.steps)} others"
    text = (
        f"Each model was fitted to {how}. The score is the log density per step; higher is better. "
        "The simplest model within two standard errors of the best is preferred"
    )
    penalty = comparison.min_gain
    text += f", once {penalty:g} per state is subtracted from each score." if penalty else "."
    if comparison.molecules_are_alike:
        text += " A score test found no sign that molecules differ, so no spread was fitted."
    text += " Long tracks were cut into pieces, which count as tracks here." * folds.is_cut
    if result.options.focal_depth is not None:
        text += " Loss from the focus is always modelled when a depth is given."
    if result.rejected:
        text += f" Here that was {result.rejected!r}, but it failed checks that this one passes."
    if not result.rivals["eligible"].all():
        text += (
            " A model is ruled out if its states last under two frames, or a tenth of its steps "
            "are mislinks: it would only be imitating steps that are not Gaussian."
        )
    per_step, rivals = 1 / folds.steps.mean(), result.rivals
    rows = [
        [
            f"{name}{' (preferred)' * row['preferred']}{' (ruled out)' * (not row['eligible'])}",
            str(row["states"]),
            f"{row['held-out score per step']:.3f}",
            number(row["behind the best"] * per_step, row["behind the best stderr"] * per_step),
        ]
        for name, row in rivals.iterrows()
    ]
    header = ["model", "states", "score", "gap to the best score"]
    yield Section(title, [text], [Table(header, rows)])


def _cells(result: Analysis) -> Iterator[Section]:
    if (cells := result.by_file) is None:
        return
    shown = cells.drop(columns=cells.filter(regex="^median own"))
    if any(name.startswith("molecules in") for name in shown):
        shown = shown.drop(columns=shown.filter(regex="^steps in"))
    caption = "Each cell on its own spectrum, and under the states that all cells share."
    if len(cells) > _MOST_CELLS:
        quantiles = {"lowest": 0, "lower quartile": 0.25, "median": 0.5, "upper quartile": 0.75}
        quantiles["highest"] = 1
        shown = shown.quantile(list(quantiles.values())).set_axis(list(quantiles))
        caption = f"The range over {len(cells)} cells. cells.csv has each of them."
    table = tabulate(shown.dropna(axis=1, how="all").round(3), caption)
    section = Section("Differences between cells", tables=[table], is_brief=True)
    if len(cells) < 5:
        section.paragraphs.append("With fewer than five cells, errors across them are very rough.")
    yield section


def _checks(result: Analysis) -> Section:
    title = "Does it fit?"
    if result.checks is None or result.checks.empty:
        return Section(title, [_verdict(result)])
    limit, failed = LEVEL / len(result.checks), failed_checks(result)
    rows = [
        [
            CHECKS[name].question,
            "NO" if name in failed else "yes",
            f"{p:.2g}" if p >= 1e-10 else "< 1e-10",
            size_of(result, name),
        ]
        for name, p in result.checks["pvalue"].items()
    ]
    text = (
        "Tracks with the same lengths and gaps were simulated from the fitted model. A check fails "
        f"below p = {limit:.2g}, so that a true model fails any at most {LEVEL:.0%} of the time. "
        "With many tracks even a small departure fails, so read its size: the largest share of "
        "tracks by which the two distributions differ, and the data's mean against the model's. "
        f"{_sample_note(result)}"
    )
    return Section(title, [text], [Table(["check", "passes", "p-value", "misfit"], rows)])
