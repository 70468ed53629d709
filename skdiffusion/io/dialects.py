"""The tables that trackers write, as data. Names are plain: lower case, letters and digits.

A name with other characters is a regular expression.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from skdiffusion.containers.cells import CELL_NAMES
from skdiffusion.containers.tables import AXIS_NAMES, ERROR_NAMES, FRAME_NAMES, TRACK_NAMES

#: What a column can mean, with the names it goes by in any table.
ROLES: Mapping[str, Sequence[str]] = {
    "track": (*TRACK_NAMES, "trackno", "tid"),
    "frame": (*FRAME_NAMES, "frameno"),
    "time": ("time", "t", "positiont", "timestamp", "tim"),
    **{names[0]: (*names, f"{names[0]}position") for names in AXIS_NAMES},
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
    #: The unit of positions that state none, unless the caller gives a pixel size.
    usual_unit: str | None = None
    #: Set if z is in nm although x and y are in pixels.
    has_z_in_nm: bool = False
    #: Set if positions stand twice, in pixels and in a unit of length.
    has_two_units: bool = False
    #: False if the instrument has no frames.
    has_camera: bool | None = None
    #: Further columns that tell movies apart.
    labels: tuple[str, ...] = ()
    #: Set if a track is a place that lights up now and then.
    has_picks: bool = False


#: Columns of yes or no: the value that leaves a row out, and how such rows are counted.
FLAGS = {
    "visible": (False, "spots in hidden tracks"),
    "valid": (False, "invalid records"),
    "final": (False, "iterations before a localisation's last"),
    "dummy": (True, "points that the tracker made up"),
}
#: A column of this name holds tracks if its values repeat, and otherwise numbers the rows.
BARE_ID = "id"
_OR_BARE_ID = {"track": (*ROLES["track"], BARE_ID)}
_MINFLUX = Dialect(
    "minflux",
    ("tid", "t|tim"),
    {"valid": ["vld"], "final": ["fnl"]},
    time_unit="s",
    usual_unit="nm",
    has_camera=False,
)
PLAIN = Dialect("table")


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
    Dialect(
        "dom",
        ("xlocerror", "framenumber"),
        {"track": ["trackid"], **{f"error_{axis}": [f"{axis}locerror"] for axis in "xyz"}},
        has_two_units=True,
    ),
    Dialect(
        "picasso",
        ("lpx", "lpy", "frame"),
        {"track": (*ROLES["track"], "group"), **{f"error_{a}": [f"lp{a}"] for a in "xyz"}},
        length_unit="pixel",
        has_z_in_nm=True,
        has_picks=True,
    ),
    Dialect(
        "cellprofiler",
        (r".*trackobjectslabel\d*",),
        {
            "track": [r".*trackobjectslabel\d*"],
            "frame": [".*groupindex", "(image)?imagenumber"],
            **{a: [f".*locationcenter{a}", f".*areashapecenter{a}"] for a in "xyz"},
        },
        length_unit="pixel",
        labels=(".*groupnumber", ".*metadata(plate|well|site|series)"),
    ),
    Dialect(
        "btrack",
        ("id", "t", "parent", "root"),
        {**_OR_BARE_ID, "frame": ["t"], "dummy": ["dummy"]},
        usually_pixels=True,
    ),
    _MINFLUX,
    replace(_MINFLUX, marks=("id", "t|tim", "eco|efo"), names={**_MINFLUX.names, **_OR_BARE_ID}),
    Dialect("table", ("datano", "frameno"), {"track": (*ROLES["track"], "datano")}),
    Dialect("table", (BARE_ID,), _OR_BARE_ID),
    PLAIN,
    Dialect("evalspt", order=("x", "y", "frame", "track"), usually_pixels=True),
    Dialect("trc", order=("track", "frame", "x", "y"), usually_pixels=True),
    Dialect("trxyt", order=("track", "x", "y", "time"), time_unit="s", usual_unit="µm"),
)
