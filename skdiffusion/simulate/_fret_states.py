"""FRET traces of a molecule that jumps between states."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skdiffusion.containers.checks import check_count, check_positive
from skdiffusion.containers.intensities import IntensityTraces
from skdiffusion.containers.photons import PhotonTraces
from skdiffusion.containers.ragged import Ragged, offsets_from_lengths
from skdiffusion.containers.traces import Traces
from skdiffusion.physics.kinetics import stationary_distribution
from skdiffusion.simulate._camera import random_generator
from skdiffusion.simulate._motion import draw_states, switching_states

_SUBSTEPS = 32


def make_state_traces(
    n_traces: int = 30,
    n_bins: int = 1000,
    *,
    efficiency: ArrayLike = (0.3, 0.7),
    rates: ArrayLike = ((0, 1), (1, 0)),
    dt: float = 0.1,
    photon_rate: float = 500.0,
    noise: float | None = None,
    is_binned: bool = True,
    random_state: Any = None,
) -> tuple[PhotonTraces | IntensityTraces, Ragged]:
    """Simulate FRET that jumps between states at any time, from equilibrium.

    Parameters
    ----------
    n_traces, n_bins : int, default=30, 1000
        Number of molecules, and of bins for each.
    efficiency : array-like of shape (n_states,), default=(0.3, 0.7)
        Of each state.
    rates : array-like of shape (n_states, n_states), default=((0, 1), (1, 0))
        Rates per second from row to column. The diagonal is ignored.
    dt : float, default=0.1
        Width of a bin in seconds.
    photon_rate : float, default=500
        Light per second, of both dyes together.
    noise : float, default=None
        If given, a camera takes the light. This is its Gaussian noise in each channel, as a share
        of the total intensity.
    is_binned : bool, default=True
        If False, return single photons: about as many as the bins would hold.
    random_state : int, RandomState, Generator or None, default=None
        Seed.

    Returns
    -------
    traces : PhotonTraces or IntensityTraces
    states : Ragged
        The state that takes most of each bin, or that of each photon.

    Examples
    --------
    >>> from skdiffusion.simulate import make_state_traces
    >>> make_state_traces(3, 50, noise=0.1)[0]
    IntensityTraces(3 traces, 150 frames, dt=0.1 s)
    """
    random, efficiency = random_generator(random_state), np.atleast_1d(efficiency)
    exits = np.array(rates, dtype=float, ndmin=2)
    if exits.shape != 2 * efficiency.shape or not ((efficiency >= 0) & (efficiency <= 1)).all():
        raise ValueError("Give efficiencies from 0 to 1, and a row and a column of rates for each.")
    if noise is not None and not is_binned:
        raise ValueError("A camera sees no single photons. Leave out noise, or is_binned.")
    shape = check_count(n_traces, "n_traces"), check_count(n_bins, "n_bins")
    light = check_positive(photon_rate, "photon_rate") * check_positive(dt, "dt")
    plan = PhotonTraces(np.zeros((*shape, 2)), dt=dt)
    if not is_binned:
        waits = random.exponential(1 / photon_rate, (n_traces, max(round(light * n_bins), 1)))
        plan = PhotonTraces.from_timestamps(waits.cumsum(axis=1), 0 * waits)
    shares = state_shares_like(plan, stationary_distribution(exits.clip(min=0)), exits, random)
    acceptor, rows = shares @ efficiency, plan.counts.with_values
    states, means = rows(shares.argmax(axis=1)), light * np.column_stack([1 - acceptor, acceptor])
    if not is_binned:
        colours = rows(random.random(len(acceptor)) < acceptor)
        return PhotonTraces.from_timestamps(plan.times, colours), states
    if noise is None:
        return PhotonTraces(rows(random.poisson(means)), dt=dt), states
    seen = random.normal(means, light * check_positive(noise, "noise", allow_zero=True))
    return IntensityTraces(rows(seen), dt=dt), states


def state_shares_like(
    traces: Traces, start: np.ndarray, rates: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """Draw a path through each trace, and return each row's share of time in each state."""
    lengths = traces.lengths[traces.lengths > 0]
    exits, initial = rates * (1 - np.eye(len(rates))), draw_states(start, len(lengths), random)
    if traces.dt is not None:
        states = switching_states(
            initial, lengths * _SUBSTEPS, exits * traces.dt, _SUBSTEPS, True, random
        ).reshape(-1, _SUBSTEPS)
        return np.column_stack([(states == state).mean(axis=1) for state in range(len(rates))])
    # Each photon is a sub-step without length, which follows one that lasts for the wait.
    sizes = np.zeros((len(traces.values), 2))
    sizes[:, 0] = np.diff(traces.elapsed.values, prepend=0)
    sizes[offsets_from_lengths(lengths)[:-1], 0] = 0
    states = switching_states(initial, 2 * lengths, exits, 1, True, random, sizes.ravel())
    return np.eye(len(rates))[states[1::2]]


def blank_traces(
    n_traces: int, n_bins: int, dt: float, light: Any, random: np.random.Generator
) -> PhotonTraces | IntensityTraces:
    """Return traces with the total light of an instrument, for a model to share out."""
    shape = check_count(n_traces, "n_traces"), check_count(n_bins, "n_bins"), 2
    background = np.multiply(light.background, dt)
    if light.is_camera:
        noise = np.sqrt(2) * light.noise.level  # in each channel
        return IntensityTraces(random.normal(0.5, noise, shape) + background, dt=dt)
    means = light.photon_rate * dt * np.array([1, light.gamma + light.crosstalk]) / 2 + background
    return PhotonTraces(random.poisson(means, shape), dt=dt)
