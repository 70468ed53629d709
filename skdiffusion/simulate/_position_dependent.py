"""Diffusion that slows down near the origin."""

from typing import Any

import numpy as np

from skdiffusion.containers.checks import check_count, check_positive
from skdiffusion.containers.ragged import Ragged
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.containers.units import MICROMETRE
from skdiffusion.simulate._camera import Schedule, exposed_before, photograph, random_generator


def make_position_dependent_tracks(
    n_tracks: int = 100,
    n_points: Any = 20,
    *,
    diffusion: float = 0.5,
    well_depth: float = 0.9,
    well_width: float = 3.0,
    localization_error: float = 0.0,
    dt: float = 1.0,
    blur: float = 1 / 6,
    n_dims: int = 1,
    n_substeps: int = 32,
    random_state: Any = None,
) -> tuple[Trajectories, Ragged]:
    """Simulate tracks with ``D(r) = D (1 - well_depth exp(-r² / (2 well_width²)))²``.

    Tracks start uniformly within five widths of the origin, and the equilibrium is uniform too.

    Parameters
    ----------
    n_tracks, n_points, localization_error, dt, blur, n_dims, n_substeps, random_state
        As for ``make_tracks``.
    diffusion : float, default=0.5
        D far from the origin, in µm²/s.
    well_depth : float, default=0.9
        Fraction by which steps shrink at the origin.
    well_width : float, default=3.0
        Width of the slow region in µm.

    Returns
    -------
    tracks : Trajectories
    local_diffusion : Ragged
        The true D at each point.

    References
    ----------
    Bullerjahn and Hummer, J. Chem. Phys. 154, 234105 (2021), Eq. 36.

    Examples
    --------
    >>> from skdiffusion.simulate import make_position_dependent_tracks
    >>> make_position_dependent_tracks(4, 10)[0]
    Trajectories(4 tracks, 40 points, 1-D, µm, dt=1 s)
    """
    random = random_generator(random_state)
    check_positive(diffusion, "diffusion")
    check_positive(well_width, "well_width")
    schedule = Schedule.plan(n_tracks, n_points, 0.0, None, random)
    exposed = exposed_before(blur, n_substeps)
    substep = check_positive(dt, "dt") / n_substeps

    def dip(positions: np.ndarray) -> np.ndarray:
        return well_depth * np.exp(-(positions**2).sum(axis=1, keepdims=True) / (2 * well_width**2))

    starts = random.uniform(-5, 5, (n_tracks, check_count(n_dims, "n_dims"))) * well_width
    increments = np.empty((n_tracks, schedule.spans.max() * n_substeps, n_dims))
    current = starts.copy()
    for index in range(increments.shape[1]):
        depth = dip(current)
        gradient = 2 * diffusion * (1 - depth) * depth * current / well_width**2
        spread = np.sqrt(2 * diffusion * substep) * (1 - depth)
        increments[:, index] = gradient * substep + spread * random.standard_normal(current.shape)
        current += increments[:, index]
    frames = increments.reshape(n_tracks, -1, n_substeps, n_dims)
    frames = frames[np.arange(frames.shape[1]) < schedule.spans[:, None]]
    true = photograph(frames, schedule, exposed) + starts[schedule.frames.owners]
    seen = schedule.frames.with_values(true + random.normal(0, localization_error, true.shape))
    local = schedule.frames.with_values(diffusion * (1 - dip(true)[:, 0]) ** 2)
    return Trajectories(seen, dt=dt, length_unit=MICROMETRE), local
