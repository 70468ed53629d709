"""Tracks of one or several kinds of motion, as a camera would record them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from skdiffusion.containers.checks import check_count, check_positive
from skdiffusion.containers.clock import require_frames
from skdiffusion.containers.points import Points
from skdiffusion.containers.ragged import Ragged, offsets_from_lengths, run_indices
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.containers.units import MICROMETRE
from skdiffusion.physics.camera import check_uneven_blur
from skdiffusion.physics.kinetics import (
    rates_from_transitions,
    stationary_distribution,
    with_diagonal,
)
from skdiffusion.physics.modes.fbm import logit_variance
from skdiffusion.simulate._camera import Schedule, exposed_before, photograph, random_generator
from skdiffusion.simulate._motion import (
    confine,
    draw_states,
    fractional_covariances,
    stationary_noise,
    switching_states,
)

_SUBSTEPS_PER_BATCH = 2**19
# The sample is this many focal depths thick, and wraps round so that it stays evenly filled.
_SAMPLE_DEPTH = 5


@dataclass(frozen=True)
class Truth:
    """What lies behind simulated tracks.

    Attributes
    ----------
    labels : ndarray of shape (n_tracks,)
        The state at each track's first point.
    states : Ragged
        The state halfway through each step.
    positions : Ragged
        Positions with motion blur, but without localisation error.
    diffusion, alpha : ndarray of shape (n_molecules, n_states) or None
        With ``alpha_spread``, each molecule's own values.

    Examples
    --------
    >>> from skdiffusion.simulate import make_tracks
    >>> truth = make_tracks(3, 5, diffusion=[0.1, 1.0])[1]
    >>> truth.labels.shape, truth.states[0].shape
    ((3,), (4,))
    """

    labels: np.ndarray
    states: Ragged
    positions: Ragged
    diffusion: np.ndarray | None = None
    alpha: np.ndarray | None = None


@dataclass(frozen=True)
class _States:
    diffusion: np.ndarray
    confinement: np.ndarray
    alpha: np.ndarray
    speed: np.ndarray  # per axis
    weights: np.ndarray
    exits: np.ndarray  # per frame
    continuous: bool
    spreads: np.ndarray | float = 0.0
    #: Each molecule's own D and alpha, shaped (n_molecules, 2, n_states), if it draws them.
    own: np.ndarray | None = None

    def of(self, molecules: slice) -> "_States":
        return self if self.own is None else replace(self, own=self.own[molecules])


def make_tracks(
    n_tracks: int = 100,
    n_points: int | tuple[int, int] | ArrayLike = 20,
    *,
    diffusion: ArrayLike = 1.0,
    weights: ArrayLike | None = None,
    confinement: ArrayLike = np.inf,
    alpha: ArrayLike = 1.0,
    speed: ArrayLike = 0.0,
    diffusion_spread: ArrayLike = 0.0,
    alpha_spread: ArrayLike | None = None,
    rates: ArrayLike | None = None,
    transmat: ArrayLike | None = None,
    localization_error: ArrayLike | str = 0.0,
    localization_error_spread: float = 0.0,
    error_spread: float = 0.0,
    mislink_probability: float = 0.0,
    mislink_distance: float = 1.0,
    dt: float | None = 1.0,
    blur: float = 1 / 6,
    missing: float = 0.0,
    focal_depth: float | None = None,
    focal_edge: float = 0.0,
    max_gap: int | None = None,
    bleaching_rate: float = 0.0,
    n_dims: int = 2,
    n_substeps: int = 32,
    length_unit: str | None = MICROMETRE,
    like: Trajectories | None = None,
    random_state: Any = None,
) -> tuple[Trajectories, Truth]:
    """Simulate tracks in sub-steps, with motion blur, localisation error, gaps and switching.

    ``diffusion``, ``confinement``, ``alpha``, ``speed``, ``diffusion_spread`` and
    ``localization_error`` are each one number, or one per state. Every track starts at the origin.

    Parameters
    ----------
    n_tracks : int, default=100
        Number of molecules.
    n_points : int, (int, int) or array-like, default=20
        Frames per track: one number, a tuple with an inclusive range, or one number per track.
    diffusion : float or array-like, default=1.0
        D in µm²/s. For fBm it is in µm²/s^alpha: the MSD per axis is ``2 D t**alpha``.
    weights : array-like of shape (n_states,) or (n_tracks, n_states), default=None
        Chance of starting in each state. By default the equilibrium, or else equal.
    confinement : float or array-like, default=inf
        Side of a reflecting box in µm, which is entered at a random place.
    alpha : float or array-like, default=1.0
        Exponent of fractional Brownian motion, between 0 and 2.
    speed : float or array-like, default=0.0
        Root mean square of a constant velocity in µm/s, which each molecule draws from a Gaussian.
    diffusion_spread : float or array-like, default=0.0
        Standard deviation of ln D between molecules, around the median ``diffusion``. A molecule
        draws one number for all its states.
    alpha_spread : float or array-like, default=None
        Standard deviation of alpha between molecules, less near 0 and 2. If given, a molecule draws
        its alpha and its D dt^alpha anew for each state, as in ``AnomalousHMM``.
    rates : array-like of shape (n_states, n_states), default=None
        Rates per second from row to column, for switching at any time. The diagonal is ignored.
    transmat : array-like of shape (n_states, n_states), default=None
        Instead of ``rates``, probabilities of switching at the end of a frame.
    localization_error : float, array-like or "per_point", default=0.0
        Standard deviation per axis in µm, or the errors of ``like``.
    localization_error_spread : float, default=0.0
        Standard deviation of the logarithm of the error, between molecules.
    error_spread : float, default=0.0
        If positive, each point's error is scaled by a log-normal factor of this width and stored
        with the tracks.
    mislink_probability : float, default=0.0
        Chance per step that the track goes on from another place.
    mislink_distance : float, default=1.0
        Standard deviation per axis of such a jump, in µm.
    dt : float or None, default=1.0
        Frame interval in seconds. None counts time in frames.
    blur : float, default=1/6
        Motion blur coefficient; see ``blur_coefficient``.
    missing : float, default=0.0
        Chance that a frame other than a track's first and last is missed.
    focal_depth : float, default=None
        If given, molecules also diffuse in depth and are seen only within a slab this thick, in
        µm. Each visit is a track of its own, so the number of tracks is no longer ``n_tracks``.
    focal_edge : float, default=0.0
        Softness of the slab's edges, in µm: the chance of being seen is the slab, smoothed by a
        Gaussian of this standard deviation.
    max_gap : int, default=None
        With a slab, the most unseen frames across which a track goes on. By default a molecule that
        leaves the slab ends its track, and a ``missing`` frame does not.
    bleaching_rate : float, default=0.0
        Rate per second at which molecules go dark for good, before ``n_points`` frames.
    n_dims : int, default=2
        Number of dimensions.
    n_substeps : int, default=32
        Sub-steps per frame.
    length_unit : str or None, default="µm"
        Label of the unit of length.
    like : Trajectories, default=None
        Take the number of tracks, their lengths and their gaps (up to 100 frames) from these, or
        their uneven times. ``dt`` then only says what a frame of ``transmat`` is.
    random_state : int, RandomState, Generator or None, default=None
        Seed.

    Returns
    -------
    tracks : Trajectories
    truth : Truth

    References
    ----------
    Koo and Mochrie, Phys. Rev. E 94, 052412 (2016), Sec. IV A.

    Examples
    --------
    >>> from skdiffusion.simulate import make_tracks
    >>> X, truth = make_tracks(3, 5, diffusion=[0.1, 1.0], rates=[[0, 2], [2, 0]], dt=0.01)
    >>> X, truth.states.lengths
    (Trajectories(3 tracks, 15 points, 2-D, µm, dt=0.01 s), array([4, 4, 4]))
    """
    random = random_generator(random_state)
    interval = 1.0 if dt is None else check_positive(dt, "dt")
    axis_speed = np.divide(speed, np.sqrt(check_count(n_dims, "n_dims")))
    states = _check_states(
        diffusion, confinement, alpha, axis_speed, weights, rates, transmat, interval
    )
    bleaching = check_positive(bleaching_rate, "bleaching_rate", allow_zero=True) * interval
    schedule = Schedule.plan(n_tracks, n_points, missing, like, random, bleaching)
    if like is not None and like.has_uneven_times:
        check_uneven_blur(blur)
        if (states.alpha != 1).any() or alpha_spread is not None or focal_depth is not None:
            require_frames(like, "Simulating alpha or focal_depth", "sub-steps must be alike")
    spreads = _per_state(diffusion_spread, "diffusion_spread", len(states.diffusion))
    if alpha_spread is None:
        states = replace(states, spreads=spreads)
    else:
        widths = spreads, _per_state(alpha_spread, "alpha_spread", len(spreads))
        states = replace(
            states, own=_molecules(states, widths, len(schedule.spans), interval, random)
        )
    exposed = exposed_before(blur, n_substeps)
    n_axes = n_dims + (focal_depth is not None)
    initial = draw_states(states.weights, len(schedule.spans), random)
    batches = [
        _simulate(
            schedule.part(part), initial[part], states.of(part), interval, exposed, n_axes, random
        )
        for part in schedule.batches(_SUBSTEPS_PER_BATCH // n_substeps + 1)
    ]
    positions, point_states, step_states = map(np.concatenate, zip(*batches, strict=True))

    if isinstance(localization_error, str):
        if localization_error != "per_point" or like is None or like.errors is None:
            raise ValueError("localization_error must be numbers, or 'per_point' with like=.")
        errors = like.errors.values
    else:
        errors = _per_state(localization_error, "localization_error", len(states.diffusion))
        errors = errors[point_states]
    if check_positive(localization_error_spread, "localization_error_spread", allow_zero=True):
        factors = random.lognormal(0, localization_error_spread, len(schedule.spans))
        errors = (errors.T * factors[schedule.frames.owners]).T
    if check_positive(error_spread, "error_spread", allow_zero=True):
        errors = errors * random.lognormal(0, error_spread, errors.shape)
    keeps_errors = error_spread > 0 or isinstance(localization_error, str)

    owners, rows = schedule.frames.owners, np.arange(len(positions))
    count = len(schedule.spans)
    if focal_depth is not None:
        depth = check_positive(focal_depth, "focal_depth")
        edge = check_positive(focal_edge, "focal_edge", allow_zero=True) / depth
        rows, owners = _visits(positions[:, -1] / depth, edge, schedule.frames, max_gap, random)
        count = owners.max(initial=-1) + 1
    true, errors = positions[rows, :n_dims], errors[rows]
    if check_positive(mislink_probability, "mislink_probability", allow_zero=True):
        distance = check_positive(mislink_distance, "mislink_distance")
        true = true + _mislinks(owners, n_dims, mislink_probability, distance, random)
    seen = true + random.standard_normal(true.shape) * errors.reshape(len(true), -1)
    points = Points(np.arange(count), owners, schedule.frames.values[rows], seen)
    points.errors = errors if keeps_errors else None
    if like is not None and like.has_uneven_times:
        points.times, dt = like.times.values, None
    tracks = Trajectories._from_points(points, dt, length_unit)
    first_points = tracks.positions.offsets[:-1].clip(max=len(rows) - 1)
    step_offsets = offsets_from_lengths(np.maximum(tracks.lengths - 1, 0))
    truth = Truth(
        point_states[rows[first_points]].astype(np.int64),
        Ragged.from_flat(step_states[rows[tracks._step_starts()]].astype(np.int64), step_offsets),
        tracks.positions.with_values(true),
        *(() if states.own is None else states.own.swapaxes(0, 1)),
    )
    return tracks, truth


def _per_state(values: Any, name: str, n_states: int) -> np.ndarray:
    array = np.atleast_1d(np.asarray(values, dtype=float))
    if array.shape not in ((1,), (n_states,)) or not (array >= 0).all():
        raise ValueError(f"{name} must be one non-negative number or {n_states}, not {values!r}.")
    return np.broadcast_to(array, n_states)


def _check_states(
    diffusion: Any,
    confinement: Any,
    alpha: Any,
    speed: Any,
    weights: Any,
    rates: Any,
    transmat: Any,
    dt: float,
) -> _States:
    count = max(np.size(diffusion), np.size(confinement), np.size(alpha), np.size(speed))
    alpha = _per_state(alpha, "alpha", count)
    confinement = _per_state(confinement, "confinement", count)
    if not ((alpha > 0) & (alpha < 2) & (confinement > 0)).all():
        raise ValueError("alpha must lie between 0 and 2, and confinement must be positive.")
    if rates is not None and transmat is not None:
        raise ValueError("Give rates or transmat, not both.")
    exits = np.zeros((count, count))
    if rates is not None or transmat is not None:
        exits = np.array(transmat, dtype=float) if rates is None else np.multiply(rates, dt)
        if exits.shape != (count, count):
            raise ValueError(f"rates or transmat must have the shape {(count, count)}.")
        if rates is None and not np.allclose(exits.sum(axis=1), 1):
            raise ValueError("Each row of transmat must add up to 1.")
        np.fill_diagonal(exits, 0)
        if not (exits >= 0).all():
            raise ValueError("Rates and probabilities of switching cannot be negative.")
    shares = weights
    if weights is None:
        shares = stationary_distribution(exits) if exits.any() else 1.0
    if np.ndim(shares) < 2:
        shares = _per_state(shares, "weights", count)
    elif np.shape(shares)[1:] != (count,):
        raise ValueError(f"weights must have a column for each of the {count} states.")
    diffusion = _per_state(diffusion, "diffusion", count)
    speed = _per_state(speed, "speed", count)
    return _States(
        diffusion, confinement, alpha, speed, np.asarray(shares), exits, transmat is None
    )


def _molecules(
    model: _States, spreads: Any, count: int, dt: float, random: np.random.Generator
) -> np.ndarray:
    """Draw each molecule's D and alpha in each state."""
    draws, median = random.standard_normal((2, count, len(model.alpha))), model.alpha
    logits = logit(median / 2) + draws[1] * np.sqrt(logit_variance(median, spreads[1] ** 2))
    # Molecules with the same exponent are simulated together.
    alpha = (median + np.round(2 * expit(logits) - median, 2)).clip(0.001, 1.999)
    diffusion = model.diffusion * np.exp(draws[0] * spreads[0]) * dt ** (median - alpha)
    return np.stack([diffusion, alpha], axis=1)


def _simulate(
    schedule: Schedule,
    initial: np.ndarray,
    model: _States,
    dt: float,
    exposed: np.ndarray,
    n_axes: int,
    random: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return, per point: its position, its state, and the state of the step that follows."""
    n_substeps = len(exposed)
    lengths = schedule.spans * n_substeps
    stretch = None if schedule.waits is None else np.repeat(schedule.waits.values / dt, n_substeps)
    states = _substep_states(initial, lengths, model, n_substeps, stretch, random)
    starts = np.union1d(offsets_from_lengths(lengths)[:-1], np.flatnonzero(np.diff(states)) + 1)
    runs, stays = np.diff(starts, append=len(states)), states[starts]
    diffusion, alpha = model.diffusion[stays], model.alpha[stays]
    if model.own is not None:
        diffusion, alpha = model.own[np.cumsum(lengths).searchsorted(starts, "right"), :, stays].T
    sizes = np.repeat(np.sqrt(2 * diffusion * (dt / n_substeps) ** alpha), runs)[:, None]
    if stretch is not None:
        sizes *= np.sqrt(stretch)[:, None]
    if np.any(model.spreads):
        draws = np.repeat(random.standard_normal(len(lengths)), lengths)
        sizes *= np.exp(np.take(model.spreads, states) * draws / 2)[:, None]
    increments = random.standard_normal((len(states), n_axes)) * sizes
    is_special = (alpha != 1) | np.isfinite(model.confinement[stays])
    for state, exponent in np.unique([stays[is_special], alpha[is_special]], axis=1).T:
        own, size = (stays == state) & (alpha == exponent), model.confinement[int(state)]
        inside = run_indices(starts[own], runs[own])
        if exponent != 1:
            covariances = fractional_covariances(exponent, 2 * lengths.max() + 1)
            noise = stationary_noise(runs[own], covariances, n_axes, random)
            increments[inside] = sizes[inside] * noise
        if np.isfinite(size):
            increments[inside] = confine(increments[inside], runs[own], size, random)
    if model.speed.any():
        velocities = np.repeat(random.standard_normal((len(lengths), n_axes)), lengths, axis=0)
        velocities *= 1.0 if stretch is None else stretch[:, None]
        increments += velocities * model.speed[states, None] * dt / n_substeps
    positions = photograph(increments.reshape(-1, n_substeps, n_axes), schedule, exposed)
    times = schedule.rows * n_substeps + int((1 - exposed).sum() + 1e-9)
    halfway = (times + np.append(times[1:], times[-1:])) // 2
    if stretch is not None:
        clock = np.cumsum(stretch)
        halfway = clock.searchsorted((clock[times] + clock[np.append(times[1:], times[-1:])]) / 2)
    return positions, states[times], states[halfway]


def _substep_states(
    initial: np.ndarray,
    lengths: np.ndarray,
    model: _States,
    n_substeps: int,
    stretch: np.ndarray | None,
    random: np.random.Generator,
) -> np.ndarray:
    """Return the state of each sub-step, which lasts ``stretch`` times as long as usual."""
    if stretch is None or model.continuous:
        exits, continuous = model.exits, model.continuous
        return switching_states(initial, lengths, exits, n_substeps, continuous, random, stretch)
    rates = rates_from_transitions(with_diagonal(model.exits, 1)).clip(min=0)
    states = switching_states(initial, lengths, rates, n_substeps, True, random, stretch)
    return np.repeat(states[::n_substeps], n_substeps)


def _visits(
    depths: np.ndarray,
    edge: float,
    frames: Ragged,
    max_gap: int | None,
    random: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the points in focus, and which visit each belongs to. Depths are in slabs."""
    owners = frames.owners
    depths = depths + random.uniform(0, _SAMPLE_DEPTH, owners[-1] + 1)[owners]
    if edge:
        depths += random.normal(0, edge, len(depths))
    rows = np.flatnonzero(depths % _SAMPLE_DEPTH < 1)
    if max_gap is None:
        breaks = np.diff(rows, prepend=-2) > 1
    else:
        breaks = (
            np.diff(frames.values[rows], prepend=0) > check_count(max_gap, "max_gap", minimum=0) + 1
        )
    return rows, np.cumsum(breaks | (np.diff(owners[rows], prepend=-1) > 0)) - 1


def _mislinks(
    owners: np.ndarray,
    n_dims: int,
    probability: float,
    distance: float,
    random: np.random.Generator,
) -> np.ndarray:
    """Return for each point the sum of the jumps that its track has made so far."""
    happens = random.random(len(owners)) < probability
    shifts = np.cumsum(random.normal(0, distance, (len(owners), n_dims)) * happens[:, None], axis=0)
    return shifts - shifts[np.searchsorted(owners, owners)]
