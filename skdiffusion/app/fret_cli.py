"""The flags of ``skdiffusion fret``."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from skdiffusion.app.flags import (
    Acceptor,
    Decimal,
    Donor,
    Encoding,
    Files,
    Jobs,
    MaxComponents,
    Output,
    Quiet,
    Seed,
    TimeUnit,
    detector_options,
    number_or,
    numbers,
    parse_columns,
)

Model = StrEnum("Model", {name: name for name in ("landscape", "states")})  # type: ignore[misc]
Kind = StrEnum("Kind", {name: name for name in ("auto", "photons", "intensities")})  # type: ignore[misc]

_FOR_READING = (
    "dt",
    "burst_threshold",
    "min_burst_photons",
    "decimal",
    "encoding",
    "cut_bleaching",
    "crosstalk",
)
_FOR_MODELS = ("method", "basis", "initial", "n_draws", "max_components", "min_gain")
_CORRECTIONS = ("forster_radius", "gamma", "crosstalk")


def fret(
    context: typer.Context,
    files: Files,
    output: Output = Path("skdiffusion-results"),
    model: Annotated[
        Model | None, Option(help="Default: landscape for photons, states for intensities.")
    ] = None,
    method: Annotated[str, Option(help="Landscape: gibbs, or the much faster map.")] = "gibbs",
    basis: Annotated[str, Option(help="Landscape: spline, fuzzy or flat.")] = "spline",
    n_draws: Annotated[int, Option(help="Landscape: draws in each of two chains.")] = 120,
    n_components: Annotated[str, Option(help="States: their number, or auto.")] = "auto",
    max_components: MaxComponents = None,
    min_gain: Annotated[
        float | None, Option(help="States: what one more must add per photon, or per frame.")
    ] = None,
    initial: Annotated[str, Option(help="auto, stationary, free or uniform.")] = "auto",
    compare: Annotated[bool, Option(help="Score both models on held-out traces.")] = True,
    forster_radius: Annotated[
        float | None, Option(help="R0 in nm, to get distances in nm.")
    ] = None,
    gamma: Annotated[float, Option(help="Detection of the acceptor over the donor.")] = 1.0,
    crosstalk: Annotated[float, Option(help="Donor leakage into the acceptor channel.")] = 0.0,
    background: Annotated[str | None, Option(help="Counts per second: DONOR,ACCEPTOR.")] = None,
    kind: Annotated[Kind, Option(help="What a table's numbers are.")] = Kind["auto"],
    cut_bleaching: Annotated[bool, Option(help="End intensities where a dye bleaches.")] = True,
    dt: Annotated[float | None, Option(help="Width of a table's bins in seconds.")] = None,
    time_unit: TimeUnit = None,
    columns: Annotated[str | None, Option(help="In order, such as time,donor,acceptor.")] = None,
    donor: Donor = None,
    acceptor: Acceptor = None,
    bursts: Annotated[
        bool | None, Option(help="Search for bursts; default: if there are many.")
    ] = None,
    burst_threshold: Annotated[float, Option(help="A burst's rate over the background.")] = 6.0,
    min_burst_photons: Annotated[int, Option(help="Smaller bursts are left out.")] = 30,
    decimal: Decimal = None,
    encoding: Encoding = None,
    n_jobs: Jobs = -1,
    seed: Seed = 0,
    quiet: Quiet = False,
) -> None:
    """Infer states or a free-energy profile, and their kinetics, from FRET photons or traces."""
    flags = dict(locals())
    reading = {name: flags[name] for name in _FOR_READING}
    reading |= detector_options(flags)
    reading |= {
        "kind": str(kind),
        "columns": parse_columns(columns),
        "bursts": "auto" if bursts is None else bursts,
    }
    settings = {name: flags[name] for name in (*_FOR_MODELS, *_CORRECTIONS, "n_jobs")}
    settings |= {
        "n_components": number_or(n_components, int, "--n-components", ("auto",)),
        "background": numbers(background, float, "--background"),
        "random_state": seed,
        "verbose": not quiet,
    }
    from skdiffusion.app import commands
    from skdiffusion.app.fret_analysis import Request

    request = Request(model and str(model), settings, compare)
    commands.fret(files, output, reading, request, context.obj)
