"""The five single-trajectory metrics of the second AnDi challenge (Muñoz-Gil et al., 2025).

A track is an array with a row per segment: the point at which the next begins, α, D, and the kind
of motion, which is 0 for immobile, 1 for confined, 2 for free and 3 for directed.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

import skdiffusion as sd

DIRECTED = 1.9


def from_points(labels):
    """Take a row of α, D and kind for each point."""
    stops = np.append(np.flatnonzero(np.diff(labels, axis=0).any(axis=1)) + 1, len(labels))
    return np.column_stack([stops, labels[stops - 1]])


def from_table(table):
    """Take ``estimate_segments``. A point has the label of the step that arrives at it."""
    marks = [table["mode"] == "immobile", table["mode"] == "confined", table["alpha"] >= DIRECTED]
    columns = table["stop"] + 1, table["alpha"], table["diffusion"], np.select(marks, [0, 1, 3], 2)
    return np.split(np.column_stack(columns), np.flatnonzero(table["start"] == 0)[1:])


def _numbers(track):
    """Number each point by its segment."""
    return np.repeat(np.arange(len(track)), np.diff(track[:, 0], prepend=0).astype(int))


def _partners(true, found):
    """Pair the segments of a track so that they overlap most, as the organisers' scorer does."""
    both = np.zeros((len(true), len(found)))
    np.add.at(both, tuple(np.append(0, _numbers(track)[:-1]) for track in (true, found)), 1)
    overlap = both / np.maximum(both.sum(axis=0) + both.sum(axis=1)[:, None] - both, 1)
    rows, columns = linear_sum_assignment(1 - overlap)
    # That scorer compares a track without change points with the first or the second true segment.
    return true[rows.clip(max=1) if len(found) == 1 else rows], found[columns]


def metrics(truth, predictions):
    changes = sd.metrics.change_point_scores(*([*map(_numbers, x)] for x in (truth, predictions)))
    true, found = map(np.vstack, zip(*map(_partners, truth, predictions), strict=True))
    return {
        "Jaccard index of change points": changes.jaccard,
        "RMSE of change points": changes.rmse,
        "MAE of α": np.abs(true[:, 1] - found[:, 1]).mean(),
        "MSLE of D": np.mean((np.log1p(true[:, 2]) - np.log1p(found[:, 2])) ** 2),
        "F1 of the kind": np.mean(true[:, 3] == found[:, 3]),
    }
