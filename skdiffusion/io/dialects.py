"""The tables that trackers write, as data. Names are plain: lower case, letters and digits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from skdiffusion.containers.cells import CELL_NAMES
from skdiffusion.containers.tables import AXIS_NAMES, ERROR_NAMES, FRAME_NAMES, TRACK_NAMES

#: What a column can mean, with the names it goes by in any table.
ROLES: Mapping[str, Sequence[str]] = {
    "track": TRACK_NAMES,
    "frame": FRAME_NAMES,
    "time": ("time", "t", "positiont", "timestamp"),
    **dict(zip("xyz", AXIS_NAMES, strict=True)),
    **ERROR_NAMES,
    "unit": ("lengthunit", "unit"),
    "file": CELL_NAMES,
}


@dataclass(frozen=True)
class Dialect:
    """One tracker's table."""

    name: str
    #: Columns that must all be there for a table to be recognised as this one.
    marks: tuple[str, ...] = ()
    #: Names that replace those of ``ROLES``.
    names: Mapping[str, Sequence[str]] = field(default_factory=dict)
    #: For a table without a header, the role of each leading column.
    order: tuple[str, ...] = ()
    #: Units that the format prescribes.
    length_unit: str | None = None
    time_unit: str | None = None
    usually_pixels: bool = False


OWN = Dialect(
    "skdiffusion",
    ("skdiffusionformat",),
    {"version": ["skdiffusionformat"], "index": ["trackindex"], "dt": ["dt"], "file": ["file"]},
)

#: The first dialect whose marks are all present is taken.
DIALECTS = (
    OWN,
    Dialect(
        "imaris",
        ("positionx", "trackid", "unit"),
        # Its "Time" counts frames, unless it has a unit.
        {"frame": ["timeindex"], "time": ["time", "birth"]},
    ),
    Dialect("trackmate", ("positionx", "trackid", "frame"), {"visible": ["trackvisible"]}),
    Dialect("swift", ("trackid", "segid"), {"error": ["uncertaintyxy", "uncertainty"]}),
    Dialect("mosaic", ("trajectory", "m0", "m2"), usually_pixels=True),
    Dialect("quot", ("trajectory", "xerr", "yerr"), usually_pixels=True),
    Dialect("spoton", ("trajectory", "frame", "t", "x", "y"), length_unit="µm", time_unit="s"),
    Dialect("saspt", ("trajectory", "frame"), usually_pixels=True),
    Dialect("trackpy", ("particle", "frame"), usually_pixels=True),
    Dialect("extrack", ("trackid", "pred0"), {"error_x": ["locerrs0"], "error_y": ["locerrs1"]}),
    Dialect("andi", ("trajidx",), usually_pixels=True),
    Dialect("table"),
    Dialect("evalspt", order=("x", "y", "frame", "track"), usually_pixels=True),
    Dialect("trc", order=("track", "frame", "x", "y"), usually_pixels=True),
)
