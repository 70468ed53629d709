"""The report and the files of an analysis of tracks."""

import numpy as np

from skdiffusion import __version__
from skdiffusion.app.adapters.base import BULLERJAHN
from skdiffusion.app.analysis import LEVEL, SAMPLE_STEPS, Analysis, failed_checks
from skdiffusion.app.comparison import MIN_TRACKS
from skdiffusion.app.invocation import Invocation
from skdiffusion.app.notes import collected
from skdiffusion.app.overview import tracks_section
from skdiffusion.app.report import (
    Report,
    Section,
    Table,
    fitted_results,
    results_json,
    tabulate,
)
from skdiffusion.app.track_pictures import pictures
from skdiffusion.io.output import csv_text

_CORRELATED = (
    "Steps are correlated in a way that the model cannot explain. Drift or flow makes the "
    "correlation positive (DriftCorrector removes it, in Python); confinement or anomalous "
    "diffusion makes it negative (try --model modes or --model pem)."
)
_SPREAD = (
    "Tracks differ in their step sizes otherwise than the model expects. Look for mislinked "
    "tracks in tracks.csv, or try another --model or more --n-components."
)
#: What each check asks, and what to say if it fails.
_CHECKS = {
    "quality_factors": ("Are the quality factors uniform?", _SPREAD),
    "apparent_diffusion": ("Do step sizes vary between tracks as simulated?", _SPREAD),
    "correlation_1": (
        "Are successive steps correlated as simulated?",
        "Successive steps are correlated otherwise than blur and localisation error explain. "
        "Check --exposure, and whether the error differs between molecules.",
    ),
    "correlation_2_to_4": ("Are steps 2 to 4 frames apart correlated as simulated?", _CORRELATED),
    "split_half": (
        "Do the halves of a track differ as simulated?",
        "Motion changes along a track otherwise than the model expects. If molecules switch, try "
        "--model hmm, or --model pem with --bin-size.",
    ),
}


def outputs(
    result: Analysis, pixel_size: float | None, command: Invocation
) -> tuple[Report, dict[str, str | bytes]]:
    """Return the report, and the contents of every file by name."""
    assumed = _assumptions(result, pixel_size)
    verdict, misfits = _verdict(result)
    result_section = _result(result)
    result_section.paragraphs.insert(1, verdict)
    result_section.warnings = [
        command.explain(message) for message in (*misfits, *result.warnings, *result.fit_warnings)
    ]
    with collected():
        drawn = list(pictures(result))
    sections = [
        result_section,
        tracks_section(result.data, assumed, command),
        *_comparison(result),
        *_files(result),
        *_checks(result),
        Section("Pictures", [_sample_note(result)], pictures=drawn),
        Section("Methods", [_methods(result)]),
        Section("To reproduce this", command=command.line),
    ]
    report = Report("Diffusion analysis", sections)
    units = result.model.units_
    results = {
        "command": command.line,
        "model": result.name,
        "units": {"length": units.length, "time": units.time, "diffusion": units.diffusion},
        "assumptions": {
            "dt": result.data["dt"],
            "exposure": _exposure(result),
            "exposure_assumed": result.options.exposure is None,
            "blur": result.blur,
            "pixel_size": pixel_size,
            "localization_error": result.options.localization_error,
            "focal_depth": result.options.focal_depth,
        },
        "data": result.data,
        "fit": fitted_results(result.model, result.adapter.result_keys(result.model)),
        "summary": result.summary,
        "state_modes": result.state_modes,
        "comparison": result.rivals,
        "checks": result.checks,
        "fits_the_data": None if result.checks is None else not misfits,
        "by_file": result.by_file,
        "between_files": result.between_files,
        "warnings": result_section.warnings,
    }
    files = {
        **report.files(),
        "results.json": results_json(results),
        "tracks.csv": csv_text(result.tracks),
    }
    if result.steps is not None:
        files["steps.csv"] = csv_text(result.steps)
    return report, files


def _exposure(result: Analysis) -> float | None:
    return result.data["dt"] if result.options.exposure is None else result.options.exposure


def _assumptions(result: Analysis, pixel_size: float | None) -> dict[str, str]:
    options = result.options
    exposure = (
        f"{options.exposure:g} s"
        if options.exposure is not None
        else "assumed to be the whole frame; give --exposure if it is shorter"
    )
    calibrated = result.data["length_unit"] == "µm"
    error = options.localization_error
    assumed = {
        "exposure": f"{exposure} (blur coefficient {result.blur:.3g})",
        "pixel size": f"{pixel_size:g} µm"
        if pixel_size
        else "not needed: the file is calibrated"
        if calibrated
        else "not given",
        "localisation error": {"fit": "fitted", "per_point": "the file's, point by point"}.get(
            str(error), f"fixed at {error}"
        ),
    }
    assumed |= result.adapter.assumptions
    if options.focal_depth is not None:
        assumed["focal depth"] = (
            f"{options.focal_depth:g} µm; fractions of molecules are corrected for it"
        )
    return assumed


def _verdict(result: Analysis) -> tuple[str, list[str]]:
    """Say whether the model fits; if not, also why and what to try."""
    checks = result.checks
    if checks is None or checks.empty:
        return "No test of the fit applies here.", []
    failed = failed_checks(result)
    if not failed:
        every = f"all {len(checks)} checks" if len(checks) > 1 else "the one possible check"
        return f"The model passes {every} against the data.", []
    what = result.adapter.hypothesis
    verdict = f"{what} does not fit these data: {len(failed)} of {len(checks)} checks fail."
    caution = (
        f"{verdict} The numbers describe the data only roughly, and their errors are too small."
    )
    return f"{len(failed)} of {len(checks)} checks against the data fail; see the warnings.", [
        caution,
        *dict.fromkeys(_CHECKS[name][1] for name in failed),
    ]


def _result(result: Analysis) -> Section:
    model, adapter = result.model, result.adapter
    count, summary = adapter.n_components(model), adapter.brief_summary(result.summary)
    size = "" if count is None else f" It has {count} {adapter.noun}{'s' * (count > 1)}"
    how = ", chosen by BIC." if result.options.n_components == "auto" else ", as asked."
    text = f"Model: {adapter.title} ({result.name}).{size}{how * bool(size)}"
    has_errors = any("stderr" in name for name in summary)
    rates = summary.filter(like="rate to")
    caption = "Estimates ± one standard error."
    if result.between_files is not None:
        caption += " These leave out the differences between files; the errors below include them."
    tables = [tabulate(summary.drop(columns=rates), caption * has_errors)]
    if not rates.empty:
        tables.append(tabulate(rates, "Rates of switching, from the state of each row."))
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
        tables.append(
            tabulate(modes, f"The mode of motion of each state. For fBm, D is per {units.time}^α.")
        )
    return Section("Result", [text], tables, is_brief=True)


def _sample_note(result: Analysis) -> str:
    total = result.data["n_tracks"] - result.data["n_one_point_tracks"]
    if len(result.sample) == total:
        return f"From all {total} tracks that have a step."
    chosen = ", chosen at random" * (result.data["n_steps"] > SAMPLE_STEPS)
    return f"From {len(result.sample)} of the {total} tracks that have a step{chosen}."


def _comparison(result: Analysis) -> list[Section]:
    title = "Which model?"
    if result.rivals is None:
        few = f"Models were not compared: that takes at least {MIN_TRACKS} tracks with a step."
        return [Section(title, [few], is_brief=True)] if result.options.compare else []
    text = (
        "Each model was fitted to half of the tracks and scored on the other, both ways round. "
        "The score is the log density per track; higher is better. The simplest model within two "
        f"standard errors of the best is preferred. {_sample_note(result)}"
    )
    if result.rejected:
        text += f" Here that was {result.rejected!r}, but it failed checks that this one passes."
    rivals = result.rivals.assign(preferred=np.where(result.rivals["preferred"], "yes", ""))
    if not rivals.pop("eligible").all():
        text += (
            " The switching model is ruled out, as its states last under two frames: it would "
            "only be imitating steps that are not Gaussian."
        )
    rivals["held-out score"] = rivals["held-out score"].map("{:.3f}".format)
    return [Section(title, [text], [tabulate(rivals)])]


def _files(result: Analysis) -> list[Section]:
    if result.by_file is None:
        return []
    section = Section(
        "Differences between files",
        tables=[tabulate(result.by_file, "Each file under the pooled model.")],
        is_brief=True,
    )
    if result.between_files is not None and result.adapter.shows_file_errors:
        caption = (
            f"Errors from {result.options.n_bootstrap} refits to files drawn with replacement. "
            "These include the variation between cells or movies."
        )
        section.tables.append(tabulate(result.between_files, caption))
        if len(result.by_file) < 5:
            section.warnings.append("With fewer than five files, these errors are very rough.")
    return [section]


def _checks(result: Analysis) -> list[Section]:
    if result.checks is None or result.checks.empty:
        return []
    limit, failed = LEVEL / len(result.checks), failed_checks(result)
    rows = [
        [
            _CHECKS[name][0],
            f"{p:.2g}" if p >= 1e-10 else "< 1e-10",
            "NO" if name in failed else "yes",
        ]
        for name, p in result.checks["pvalue"].items()
    ]
    text = (
        "Tracks with the same lengths and gaps were simulated from the fitted model. A check fails "
        f"below p = {limit:.2g}, so that a true model fails any at most {LEVEL:.0%} of the time. "
        f"With many tracks, even a small departure fails. {_sample_note(result)}"
    )
    return [Section("Does it fit?", [text], [Table(["check", "p-value", "passes"], rows)])]


def _methods(result: Analysis) -> str:
    data, exposure = result.data, _exposure(result)
    timing = (
        f", recorded every {data['dt']:g} s with an exposure of {exposure:g} s,"
        if data["dt"]
        else ""
    )
    sentences = [
        f"{data['n_tracks']} tracks with {data['n_steps']} steps{timing} were analysed with "
        f"skdiffusion {__version__}.",
        result.adapter.method,
    ]
    if result.adapter.n_components(result.model) and result.options.n_components == "auto":
        sentences.append(
            "The number of components was chosen by the Bayesian information criterion."
        )
    if (
        result.options.model == "auto"
        and result.rivals is not None
        and result.rivals["preferred"].get(result.name)
    ):
        sentences.append("The model was chosen by two-fold cross-validation over tracks.")
    if result.between_files is not None and result.adapter.shows_file_errors:
        sentences.append(
            "Errors that include the differences between files are from "
            f"{result.options.n_bootstrap} bootstrap samples of the files."
        )
    if result.options.focal_depth is not None:
        sentences.append(
            f"Fractions were corrected for a focal slab of {result.options.focal_depth:g} µm."
        )
    if result.checks is not None:
        sentences.append(f"The fit was checked against simulated tracks ({BULLERJAHN}).")
    return " ".join(sentences)
