"""The flags of ``skdiffusion compare``."""

from pathlib import Path
from typing import Annotated

import typer

from skdiffusion.app import flags


def compare(
    context: typer.Context,
    conditions: Annotated[
        list[str],
        typer.Argument(
            help="NAME=PATH for each condition, or a CSV sheet with columns file, condition and "
            "optionally replicate, dt, pixel_size, exposure.",
            show_default=False,
        ),
    ],
    output: flags.Output = Path("skdiffusion-comparison"),
    dt: flags.Interval = None,
    exposure: flags.Exposure = None,
    pixel_size: flags.PixelSize = None,
    localization_error: flags.Error = "fit",
    focal_depth: flags.FocalDepth = None,
    bound_below: flags.BoundBelow = None,
    max_components: Annotated[
        int | None, typer.Option(min=1, help="Also compare at most so many peaks of the spectrum.")
    ] = None,
    mask: flags.Mask = None,
    mask_pixel_size: flags.MaskPixelSize = None,
    frames: flags.Frames = None,
    min_length: flags.MinLength = None,
    correct_drift: flags.CorrectDrift = False,
    format: flags.Format = None,
    columns: flags.Columns = None,
    n_dims: flags.Dimensions = None,
    duplicates: flags.Duplicates = "error",
    variable: flags.Variable = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
    n_jobs: flags.Jobs = -1,
    seed: Annotated[int, typer.Option(help="Has no effect: nothing here is random.")] = 0,
    quiet: flags.Quiet = False,
) -> None:
    """Test whether conditions differ, with the cell or the replicate as the unit."""
    given = dict(locals())
    reading, selection = flags.reading_options(given), flags.selection_of(given)
    settings = {name: given[name] for name in ("bound_below", "focal_depth", "max_components")}
    settings["localization_error"] = flags.number_or(
        localization_error, float, "--localization-error", ("fit", "per_point")
    )
    settings |= {"n_jobs": n_jobs, "verbose": not quiet}
    from skdiffusion.app.compare_command import run

    run(conditions, output, reading, exposure, selection, settings, context.obj)
