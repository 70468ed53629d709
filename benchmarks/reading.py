"""Reading files.

The table has TrackMate's four header rows and 11 columns, and 5 million rows that are out of order
within their tracks. pandas is told which rows to skip, and only parses. The XML has 500,000 spots.
"""

import tempfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd

import skdiffusion as sd
from benchmarks.harness import Row, peak_memory, seconds, timed

HEADER = (
    "LABEL,ID,TRACK_ID,QUALITY,POSITION_X,POSITION_Y,POSITION_Z,POSITION_T,FRAME,RADIUS,VISIBILITY\n"
    + "Label,Spot ID,Track ID,Quality,X,Y,Z,T,Frame,Radius,Visibility\n" * 2
    + ",,,(quality),(micron),(micron),(micron),(sec),,(micron),\n"
)


def write_table(path, n_rows, random):
    ids, frames = np.arange(n_rows), random.random((n_rows // 20, 20)).argsort(axis=1).ravel()
    frames += random.integers(5000, size=n_rows // 20).repeat(20)
    columns = [
        "ID" + ids.astype(str),
        ids,
        ids // 20,
        *random.uniform(0, 50, (3, n_rows)),
        0.0,
        frames * 0.02,
        frames,
        0.25,
        1,
    ]
    with path.open("w") as stream:
        stream.write(HEADER)
        pd.DataFrame(dict(enumerate(columns))).to_csv(stream, header=False, index=False)


def write_xml(path, n_spots, random):
    with path.open("w") as stream:
        stream.write('<Tracks spaceUnits="um" frameInterval="20" timeUnits="ms">\n')
        for track in random.uniform(0, 50, (n_spots // 20, 20, 2)).tolist():
            spots = (
                f'<detection t="{t}" x="{x}" y="{y}" z="0.0" />\n' for t, (x, y) in enumerate(track)
            )
            stream.write(f"<particle>\n{''.join(spots)}</particle>\n")
        stream.write("</Tracks>\n")


def run():
    random = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        write_table(path := Path(folder, "spots.csv"), 5_000_000, random)
        theirs = timed(lambda: len(pd.read_csv(path, skiprows=[1, 2, 3])), repeat=3)[0]
        ours = timed(lambda: len(sd.read_tracks(path)), repeat=3)[0]
        yield Row(
            "time over that of `pandas.read_csv`",
            f"{ours / theirs:.2f} ({seconds(ours)} against {seconds(theirs)})",
            "≤ 1.3",
            ours <= 1.3 * theirs,
        )
        write_xml(path := Path(folder, "tracks.xml"), 500_000, random)
        ours, tree = (
            peak_memory(lambda read=read: read(path))[0]
            for read in (sd.read_tracks, ElementTree.parse)
        )
        yield Row(
            "peak memory for XML, over that of a parsed tree",
            f"{ours / tree:.2f} ({ours / 5e5:.0f} bytes per spot)",
            "< 0.5",
            ours < tree / 2,
        )
