"""The public experiments that benchmarks use, from the folder in ``SKDIFFUSION_SAMPLES``."""

import os
from pathlib import Path

import skdiffusion as sd

#: The file, what it does not state itself, and the share of a frame that is exposed.
EXPERIMENTS = {
    "Sox2": ("spoton_mat/anders_Sox2.mat", {}, 1 / 7.5),
    "GEMspa": ("trackmate_csv_v7/gemspa_trackmate_tracks.csv", {}, 1),
    "Spot-On CSV": ("spoton_csv/standard_csv.csv", {}, 1),
    "HaloTag-NLS": ("cells/nls_u2os", {"pixel_size": 0.16, "dt": 0.00748}, 1.5 / 7.48),
    "CTCF": ("cells/ctcf_mesc", {}, 1 / 4.477),
}


def experiment(name):
    """Return the tracks and their blur coefficient."""
    path, options, exposed = EXPERIMENTS[name]
    return sd.read_tracks(Path(os.environ["SKDIFFUSION_SAMPLES"]) / path, **options), exposed / 6
