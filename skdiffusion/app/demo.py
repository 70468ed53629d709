"""A simulated file to try the analysis on."""

import numpy as np

from skdiffusion.simulate import make_tracks

TRUTH = (
    "Simulated: molecules switch between D = 0.02 and 0.5 µm²/s, leaving the slow state at 1.5/s "
    "and the fast one at 2.5/s, with a localisation error of 0.03 µm and 5% of frames missed."
)
HEADER = (
    "LABEL,TRACK_ID,POSITION_X,POSITION_Y,POSITION_Z,POSITION_T,FRAME\n"
    "Label,Track ID,X,Y,Z,T,Frame\n"
    ",,(micron),(micron),(micron),(sec),\n"
)
_DT = 0.02


def demo_table(n_tracks: int = 800) -> str:
    """Return a table of spots as TrackMate writes it, with its rows out of order."""
    random = np.random.default_rng(0)
    tracks, _ = make_tracks(
        n_tracks,
        (5, 60),
        diffusion=[0.02, 0.5],
        rates=[[0, 1.5], [2.5, 0]],
        localization_error=0.03,
        dt=_DT,
        missing=0.05,
        random_state=random,
    )
    table = tracks.to_dataframe()
    table[["x", "y"]] += random.uniform(2, 14, (len(tracks), 2))[table["track"]]
    table["frame"] += random.integers(1000, size=len(tracks))[table["track"]]
    table = table.assign(label="ID" + table.index.astype(str), z=0.0, t=table["frame"] * _DT)
    rows = table[["label", "track", "x", "y", "z", "t", "frame"]].sample(frac=1, random_state=0)
    return HEADER + rows.to_csv(header=False, index=False, lineterminator="\n", float_format="%.6f")
