"""The flags that several commands share, and how their text is parsed."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from skdiffusion.app.selection import Selection

Files = Annotated[list[Path], Argument(help="Files, or folders of them.", show_default=False)]
Output = Annotated[Path, Option("--output", "-o", help="Folder for the results.")]
Interval = Annotated[float | None, Option(help="Frame interval in seconds, if not the file's.")]
PixelSize = Annotated[float | None, Option(help="µm per unit of an uncalibrated file.")]
PixelSizes = Annotated[str | None, Option(help="µm per unit of an uncalibrated file, or X,Y,Z.")]
Format = Annotated[str | None, Option(help="Insist on a format, such as table, evalspt or trxyt.")]
Columns = Annotated[
    str | None, Option(help="In order (x,y,frame,track) or by name (track=ID,...).")
]
Dimensions = Annotated[int | None, Option(help="Take only the first so many coordinates.")]
Duplicates = Annotated[str, Option(help="For repeated frames: error, mean, first or drop_track.")]
Variable = Annotated[str | None, Option(help="The MAT or NumPy variable, or the sheet, to read.")]
Decimal = Annotated[str | None, Option(help="The decimal mark, if it is ambiguous.")]
Encoding = Annotated[str | None, Option(help="The code page of a text file.")]
TimeUnit = Annotated[str | None, Option(help="s, ms, us, ns, ps, or seconds per tick.")]
Donor = Annotated[str | None, Option(help="The donor's detectors, such as 0,2.")]
Acceptor = Annotated[str | None, Option(help="The acceptor's detectors.")]
Jobs = Annotated[int, Option(help="Threads; -1 is all cores.")]
Seed = Annotated[int, Option(min=0, max=2**32 - 1, help="Seed of everything random.")]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Show no progress.")]
Exposure = Annotated[float | None, Option(help="Exposure in seconds; default: the whole frame.")]
Error = Annotated[str, Option(help="fit, per_point, or a value in µm.")]
FocalDepth = Annotated[float | None, Option(help="Correct for a focal slab of so many µm.")]
BoundBelow = Annotated[float | None, Option(help="Bound means a D below this; default: 0.1 µm²/s.")]
MaxComponents = Annotated[int | None, Option(min=1, help="Most states or populations to try.")]
Mask = Annotated[Path | None, Option(help="A TIFF or PNG, or a folder; labels are cells.")]
MaskPixelSize = Annotated[
    float | None, Option(help="µm per pixel of the mask; default: --pixel-size.")
]
Frames = Annotated[str | None, Option(help="Keep the frames FIRST,LAST.")]
MinLength = Annotated[int | None, Option(min=1, help="Keep tracks of at least so many points.")]
CorrectDrift = Annotated[bool, Option("--correct-drift", help="Subtract each movie's drift.")]

_READING = ("dt", "pixel_size", "format", "n_dims", "duplicates", "variable", "decimal", "encoding")


def parse_columns(text: str | None) -> Any:
    """Return the names in order, or by role."""
    if text is None:
        return None
    parts = [part.strip() for part in text.split(",")]
    if not all("=" in part for part in parts):
        return parts
    pairs = (part.split("=", 1) for part in parts)
    return {role: int(name) if name.isdecimal() else name for role, name in pairs}


def reading_options(flags: dict[str, Any]) -> dict[str, Any]:
    """Pick the arguments of ``read_tracks`` from a command's flags."""
    size = flags["pixel_size"]
    if isinstance(size, str):
        size = numbers(size, float, "--pixel-size")
        if len(size) == 2 and size[0] == 0:
            raise ValueError(
                f"Write --pixel-size with a decimal point, not {flags['pixel_size']!r}."
            )
        size = size if len(size) > 1 else size[0]
    return {name: flags[name] for name in _READING} | {
        "pixel_size": size,
        "columns": parse_columns(flags["columns"]),
    }


def detector_options(flags: dict[str, Any]) -> dict[str, Any]:
    """Pick the detectors of the dyes, and the unit of their clock, from a command's flags."""
    unit, names = flags["time_unit"], ("s", "ms", "us", "µs", "ns", "ps")
    dyes = {name: numbers(flags[name], int, f"--{name}") for name in ("donor", "acceptor")}
    return dyes | {"time_unit": unit and number_or(unit, float, "--time-unit", names)}


def number_or(text: str, kind: type, flag: str, words: tuple[str, ...]) -> Any:
    """Parse a number, or one of some words."""
    try:
        return text if text in words else kind(text)
    except ValueError:
        raise ValueError(f"{flag} takes a number or {' or '.join(words)}, not {text!r}.") from None


def numbers(text: str | None, kind: type, flag: str) -> Any:
    """Parse numbers with commas between them."""
    try:
        return None if text is None else tuple(kind(part) for part in text.split(","))
    except ValueError:
        raise ValueError(f"{flag} takes numbers with commas between them, not {text!r}.") from None


def selection_of(flags: dict[str, Any]) -> Selection:
    """Gather the flags that choose among the tracks."""
    text = flags["frames"]
    match = text and re.fullmatch(r"\s*(-?\d+)\s*[,:-]\s*(-?\d+)\s*", text)
    if text is not None and not match:
        raise ValueError(f"--frames takes the first and the last frame, as in 0,999, not {text!r}.")
    frames = (int(match[1]), int(match[2])) if match else None
    return Selection(
        flags["mask"], flags["mask_pixel_size"], frames, flags["min_length"], flags["correct_drift"]
    )
