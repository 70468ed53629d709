"""The command line. It imports nothing heavy until a command runs, so that help is instant."""

import shlex
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from skdiffusion import __version__
from skdiffusion.app.adapters import MODELS
from skdiffusion.app.compare_cli import compare as compare_command
from skdiffusion.app.flags import (
    Acceptor,
    BoundBelow,
    Columns,
    CorrectDrift,
    Decimal,
    Dimensions,
    Donor,
    Duplicates,
    Encoding,
    Error,
    Exposure,
    Files,
    FocalDepth,
    Format,
    Frames,
    Interval,
    Jobs,
    Mask,
    MaskPixelSize,
    MaxComponents,
    MinLength,
    Output,
    PixelSizes,
    Quiet,
    Seed,
    TimeUnit,
    Variable,
    detector_options,
    number_or,
    reading_options,
    selection_of,
)
from skdiffusion.app.fret_cli import fret as fret_command
from skdiffusion.app.invocation import Invocation
from skdiffusion.app.options import Options

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)


Model = StrEnum("Model", {name: name for name in ("auto", *MODELS)})  # type: ignore[misc]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"skdiffusion {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """How many kinds of motion, how fast, when molecules switch, and how sure that is."""


@app.command()
def analyze(
    context: typer.Context,
    files: Files,
    output: Output = Path("skdiffusion-results"),
    model: Annotated[
        Model, Option(help="auto picks single, mixture or hmm by held-out score.")
    ] = Model["auto"],
    dt: Interval = None,
    exposure: Exposure = None,
    pixel_size: PixelSizes = None,
    localization_error: Error = "fit",
    n_components: Annotated[str, Option(help="Number of populations or states, or auto.")] = "auto",
    max_components: MaxComponents = None,
    min_gain: Annotated[
        float | None, Option(min=0, help="Price of a state, per step; default: 0.01 for auto.")
    ] = None,
    spread: Annotated[
        bool | None, Option(help="Let molecules differ in a state; auto weighs it.")
    ] = None,
    mislinks: Annotated[bool | None, Option(help="Model mislinks; auto weighs them.")] = None,
    max_iter: Annotated[int | None, Option(min=1, help="Most iterations of a fit.")] = None,
    bound_below: BoundBelow = None,
    focal_depth: FocalDepth = None,
    mask: Mask = None,
    mask_pixel_size: MaskPixelSize = None,
    frames: Frames = None,
    min_length: MinLength = None,
    correct_drift: CorrectDrift = False,
    bin_size: Annotated[
        int | None, Option(help="For pem: let states change every so many steps.")
    ] = None,
    separate: Annotated[bool, Option("--separate", help="Analyse the files one by one.")] = False,
    compare: Annotated[bool, Option(help="Compare models on held-out tracks.")] = True,
    n_bootstrap: Annotated[
        int, Option(min=0, help="Refits for errors across cells; 0: none.")
    ] = 30,
    format: Format = None,
    columns: Columns = None,
    n_dims: Dimensions = None,
    duplicates: Duplicates = "error",
    variable: Variable = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    scheduler: Annotated[str | None, Option(help="Address of a Dask scheduler to run on.")] = None,
    n_jobs: Jobs = -1,
    seed: Seed = 0,
    quiet: Quiet = False,
) -> None:
    """Fit tracks, and write report.html, results.json and tracks.csv."""
    reading, selection = reading_options(locals()), selection_of(locals())
    error = number_or(localization_error, float, "--localization-error", ("fit", "per_point"))
    size = number_or(n_components, int, "--n-components", ("auto",))
    from skdiffusion.app import commands

    options = Options(
        model.value,
        exposure,
        error,
        size,
        focal_depth,
        bin_size,
        compare,
        n_bootstrap,
        n_jobs,
        seed,
        not quiet,
        spread,
        mislinks,
        min_gain,
        max_components,
        max_iter,
        bound_below,
        selection,
    )
    commands.analyze(files, output, reading, options, context.obj, separate, scheduler)


app.command()(compare_command)


@app.command()
def info(
    context: typer.Context,
    files: Files,
    photons: Annotated[
        bool, Option("--photons", help="The tables hold photons or intensities, not tracks.")
    ] = False,
    dt: Interval = None,
    pixel_size: PixelSizes = None,
    format: Format = None,
    columns: Columns = None,
    n_dims: Dimensions = None,
    duplicates: Duplicates = "error",
    variable: Variable = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    time_unit: TimeUnit = None,
    donor: Donor = None,
    acceptor: Acceptor = None,
) -> None:
    """Show a file's format, units and counts, and all that would be left out."""
    reading, traces = reading_options(locals()), detector_options(locals())
    from skdiffusion.app import commands

    commands.info(files, reading, traces, photons, context.obj)


app.command()(fret_command)


@app.command()
def demo(output: Output = Path("skdiffusion-demo"), quiet: Quiet = False) -> None:
    """Simulate a TrackMate file, and analyse it."""
    from skdiffusion.app import commands

    spots = output / "demo_spots.csv"
    command = _invocation(["analyze", str(spots), "-o", str(output)])
    commands.demo(spots, Options(n_jobs=-1, verbose=not quiet), command)


def _invocation(arguments: list[str]) -> Invocation:
    group: Any = typer.main.get_command(app)
    command = group.commands.get(arguments[0], group) if arguments else group
    flags = {flag for parameter in command.params for flag in parameter.opts}
    return Invocation(shlex.join(["skdiffusion", *arguments]), flags)


def main(arguments: list[str] | None = None) -> int:
    """Run a command and return its exit status. A bad file or flag gets one line."""
    arguments = sys.argv[1:] if arguments is None else arguments
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # not every terminal can show µ or ±
            stream.reconfigure(errors="replace")
    command = _invocation(arguments)
    try:
        status = app(arguments or ["--help"], "skdiffusion", standalone_mode=False, obj=command)
    except KeyboardInterrupt:
        status = 130
    except typer.Abort as error:  # typer's word for any EOFError; no command prompts
        print(f"Error: A file or a connection ended early ({error.__cause__}).", file=sys.stderr)
        return 1
    except Exception as error:
        is_usage = hasattr(error, "format_message")
        if not (
            is_usage
            or isinstance(error, ValueError | TypeError | OSError | ImportError | MemoryError)
        ):
            raise
        message = error.format_message() if is_usage else command.explain(error)  # type: ignore[attr-defined]
        line = "".join(filter(str.isprintable, " ".join(message.split())))
        print("Error:", line or type(error).__name__, file=sys.stderr)
        return 2 if is_usage else 1
    if status == 130:
        print("Interrupted.", file=sys.stderr)
    return status or 0
