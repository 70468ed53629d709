"""Motion in a potential, seen through photons or positions."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skdiffusion.containers.checks import check_count, check_positive
from skdiffusion.containers.photons import PhotonTraces
from skdiffusion.containers.ragged import Ragged
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.containers.units import MICROMETRE
from skdiffusion.kernels.langevin import heun_paths
from skdiffusion.physics.landscape import LARGEST_DISTANCE, external_drift
from skdiffusion.simulate._camera import random_generator

_JOINTS = np.array([0.75, 1.0, 1.25])
_CUBICS = np.array(
    [
        [-111.01, 178.63, -82.27, 8.98],
        [182.8915, -482.64, 413.69, -115.01],
        [-153.36, 526.11, -595.06, 221.24],
        [84.94, -367.53, 521.98, -244.20],
    ]
)
_PAPER_DIFFUSION = 0.98


def three_well_potential(x: ArrayLike) -> np.ndarray:
    """Return the potential in kT with wells at 0.33, 1.02 and 1.62 Förster radii.

    The printed pieces meet only up to rounding; here they are shifted to meet exactly.

    References
    ----------
    Wu and Noé, Phys. Rev. E 83, 036705 (2011), Eq. 25.

    Examples
    --------
    >>> from skdiffusion.simulate import three_well_potential
    >>> three_well_potential([0.33, 0.74]).round(1)
    array([-2.8,  1. ])
    """
    places = np.asarray(x, dtype=float)
    jumps = [
        np.polyval(left - right, at)
        for left, right, at in zip(_CUBICS, _CUBICS[1:], _JOINTS, strict=False)
    ]
    piece = np.searchsorted(_JOINTS, places, side="right")
    values = np.polyval(np.moveaxis(_CUBICS[piece], -1, 0), places)
    return (values + np.cumsum([0, *jumps])[piece]) / _PAPER_DIFFUSION


def two_well_potential(x: ArrayLike) -> np.ndarray:
    """Return the potential in kT with a shallow well at 0.5 and a deep one at 1.5 Förster radii.

    References
    ----------
    Wu and Noé, Phys. Rev. E 83, 036705 (2011), Eq. 27.

    Examples
    --------
    >>> from skdiffusion.simulate import two_well_potential
    >>> two_well_potential([0.5, 1.5]).round(1)
    array([ 4.1, -1. ])
    """
    weights = (np.abs(np.asarray(x)[..., None] - [-0.3, 0.5, 1.0, 1.5, 2.3]) + 0.001) ** -2
    return weights @ [21, 4, 8, -1, 20] / weights.sum(axis=-1) / _PAPER_DIFFUSION


def make_photon_traces(
    n_traces: int = 30,
    n_bins: int = 60_000,
    *,
    potential: Callable[[np.ndarray], np.ndarray] = three_well_potential,
    diffusion: float = _PAPER_DIFFUSION,
    dt: float = 5e-5,
    photon_rate: float = 4000.0,
    start: float | None = None,
    gamma: float = 1.0,
    crosstalk: float = 0.0,
    background: tuple[float, float] = (0.0, 0.0),
    n_substeps: int = 1,
    random_state: Any = None,
) -> tuple[PhotonTraces, Ragged]:
    """Simulate FRET photons from a distance that diffuses between 0 and 2.2 Förster radii.

    Parameters
    ----------
    n_traces, n_bins : int, default=30, 60000
        Number of molecules, and of bins for each.
    potential : callable, default=three_well_potential
        Free energy in kT, of an array of distances.
    diffusion : float, default=0.98
        D in squared Förster radii per second.
    dt : float, default=5e-5
        Width of a bin in seconds.
    photon_rate : float, default=4000
        Photons detected per second from the donor, if no energy is transferred.
    start : float, default=None
        Where every trace begins. By default, in equilibrium.
    gamma, crosstalk, background
        As for ``FRETDiffusionGibbs``.
    n_substeps : int, default=1
        Integration steps per bin.
    random_state : int, RandomState, Generator or None, default=None
        Seed.

    Returns
    -------
    traces : PhotonTraces
    distances : Ragged
        The true mean distance in each bin.

    References
    ----------
    Wu and Noé, Phys. Rev. E 83, 036705 (2011), Sec. V.

    Examples
    --------
    >>> from skdiffusion.simulate import make_photon_traces
    >>> traces, distances = make_photon_traces(2, 1000)
    >>> traces[0].shape, distances[0].shape
    ((1000, 2), (1000,))
    """
    random = random_generator(random_state)
    shape = (
        check_count(n_traces, "n_traces"),
        check_count(n_bins, "n_bins"),
        check_count(n_substeps, "n_substeps"),
    )
    step = check_positive(dt, "dt") / n_substeps
    spread = check_positive(diffusion, "diffusion", allow_zero=True) * step
    grid = np.linspace(0, LARGEST_DISTANCE, 4401)
    energies = potential(grid)
    chances = np.exp(energies.min() - energies)
    starts = random.choice(grid, n_traces, p=chances / chances.sum())
    if start is not None:
        starts[:] = start
    kicks = random.normal(0, np.sqrt(2 * spread), (n_traces, n_bins * n_substeps))
    paths = heun_paths(starts, kicks, -spread * np.gradient(energies, grid), LARGEST_DISTANCE)
    efficiency = 1 / (1 + paths.reshape(shape) ** 6)
    seen = np.stack([1 - efficiency, gamma * efficiency + crosstalk * (1 - efficiency)], axis=-1)
    counts = random.poisson((photon_rate * seen.mean(axis=2) + background) * dt)
    return PhotonTraces(counts, dt=dt), Ragged(paths.reshape(shape).mean(axis=2))


def make_langevin_tracks(
    force: Callable[[np.ndarray], np.ndarray],
    start: ArrayLike,
    n_points: int = 100,
    *,
    diffusion: ArrayLike = 1.0,
    external_force: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None,
    localization_error: float = 0.0,
    dt: float = 0.001,
    n_substeps: int = 4,
    random_state: Any = None,
) -> tuple[Trajectories, Ragged]:
    """Simulate positions that follow ``dx = (force + external_force) dt + sqrt(2 D) dW``.

    Parameters
    ----------
    force : callable
        Drift in µm/s, of positions shaped (n, n_dims).
    start : array-like of shape (n_tracks, n_dims)
        The first position of each track, in µm.
    n_points : int, default=100
        Points per track.
    diffusion : float or array-like of shape (n_dims, n_dims), default=1.0
        D in µm²/s.
    external_force : callable, default=None
        A further drift, of positions and a column of their times in seconds.
    localization_error : float, default=0.0
        Standard deviation per axis in µm.
    dt : float, default=0.001
        Time between points in seconds.
    n_substeps : int, default=4
        Integration steps between points.
    random_state : int, RandomState, Generator or None, default=None
        Seed.

    Returns
    -------
    tracks : Trajectories
    positions : Ragged
        The positions without localisation error.

    References
    ----------
    Wu and Noé, Phys. Rev. E 83, 036705 (2011), Eq. 8.

    Examples
    --------
    >>> import numpy as np
    >>> from skdiffusion.simulate import make_langevin_tracks
    >>> make_langevin_tracks(lambda x: -5 * x, np.zeros((3, 2)), 10)[0]
    Trajectories(3 tracks, 30 points, 2-D, µm, dt=0.001 s)
    """
    random, current = random_generator(random_state), np.array(start, dtype=float)
    if current.ndim != 2:
        raise ValueError("start must have the shape (n_tracks, n_dims).")
    step = check_positive(dt, "dt") / check_count(n_substeps, "n_substeps")
    matrix = np.asarray(diffusion) * (np.eye(current.shape[1]) if np.ndim(diffusion) < 2 else 1)
    root = np.linalg.cholesky(2 * step * matrix)
    paths = np.empty((len(current), check_count(n_points, "n_points"), current.shape[1]))
    for point in range(n_points):
        paths[:, point] = current
        for substep, kick in enumerate(
            random.standard_normal((n_substeps, *current.shape)) @ root.T
        ):
            drift = np.reshape(force(current), current.shape)
            if external_force is not None:
                times = np.full(len(current), point * dt + substep * step)
                drift = drift + external_drift(external_force, current, times)
            current = current + step * drift + kick
    seen = paths + random.normal(0, localization_error, paths.shape)
    return Trajectories(seen, dt=dt, length_unit=MICROMETRE), Ragged(paths)
