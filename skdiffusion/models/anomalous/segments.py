"""The segments of decoded tracks, with each molecule's own D and alpha, and its mode of motion."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from skdiffusion.containers.ragged import Ragged
from skdiffusion.models.anomalous.likelihood import Decoded, Model
from skdiffusion.models.anomalous.populations import to_alpha
from skdiffusion.models.modes.fit import Settings
from skdiffusion.models.modes.likelihood import blocks_of
from skdiffusion.models.modes.tracks import track_problem
from skdiffusion.models.pieces import Pieces
from skdiffusion.models.step_chunk import StepChunk
from skdiffusion.physics.modes import MODES
from skdiffusion.physics.quantities import Scales

# An estimate is drawn towards its state's, but no harder than if ln motion and the logit of alpha
# varied by this much. A molecule that really differs then shows, even in a uniform population.
_LEAST_SPREAD = 0.2
#: An exponent that is nearer to 1 than this, or than two standard errors, is normal.
_NEARLY_ONE = 0.1
# A box is tried on pieces of segments. Shorter ones say nothing; longer ones cost more per step.
_SHORTEST_PIECE, _LONGEST_PIECE = 10, 64
# The shares of a state's molecules that may be confined.
_CONFINED_SHARES = np.linspace(0.02, 0.98, 25)
_EVIDENCE_FOR_BOXES = 3.0  # in log-likelihood


class StateFacts(NamedTuple):
    """What a fit found about each state, beyond its parameters."""

    is_at_rest: np.ndarray
    confined_shares: np.ndarray
    #: (2, state): the variances of the estimates of alpha and ln D.
    variances: np.ndarray


def merged(states: Ragged, shares: np.ndarray, min_steps: int) -> Ragged:
    """Give each segment of under ``min_steps`` to its likelier neighbour, the shortest first."""
    owners = states.owners
    while len(starts := states.run_starts()):
        lengths, labels = np.diff(starts, append=len(owners)), states.values[starts]
        sums, runs = np.add.reduceat(shares, starts), np.arange(len(starts))
        has_before = np.diff(owners[starts], prepend=-1) == 0
        has_after = np.roll(has_before, -1)
        ranks = lengths + sums[runs, labels] / lengths / 2
        is_next = (lengths < min_steps) & (has_before | has_after)
        is_next &= ~has_before | (ranks < np.roll(ranks, 1))
        is_next &= ~has_after | (ranks <= np.roll(ranks, -1))
        if not is_next.any():
            break
        before, after = np.roll(labels, 1), np.roll(labels, -1)
        goes_back = has_before & ~(has_after & (sums[runs, after] > sums[runs, before]))
        labels = np.where(is_next, np.where(goes_back, before, after), labels)
        states = states.with_values(np.repeat(labels, lengths))
    return states


def _own_estimates(decoded: Decoded, dt: float, variances: np.ndarray) -> np.ndarray:
    """Return alpha and ln 2D, and then their errors, each by track and state."""
    chunk, model, paths = decoded
    widened = model.numbers.copy()
    widened[:, [1, 3]] = widened[:, [1, 3]].clip(min=_LEAST_SPREAD**2)
    found = np.zeros((4, *paths.features.shape[:2]))
    prior = Model(widened, model.rates, model.camera, fineness=1.5)
    for tracks, state, grid, _, posteriors in chunk.posteriors(prior, paths.features):
        alphas = to_alpha(grid.logits)
        values = np.array([alphas, grid.log_motions - alphas * np.log(dt)])
        spreads = (values**2 @ posteriors.T - (values @ posteriors.T) ** 2).clip(min=1e-12)
        alpha = to_alpha(posteriors @ grid.logits)
        found[:2, tracks, state] = alpha, posteriors @ grid.log_motions - alpha * np.log(dt)
        # With the prior's variance W, the posterior's V and the true one T, the estimate keeps a
        # share k = V / W of the state's value, and its squared error is V (1 - k) + k² T.
        of_alpha = np.cov(alphas, aweights=np.exp(grid.log_weights), ddof=0)
        assumed, fitted = (
            np.array([0, row[1]]) + of_alpha * row[3] / widened[state, 3] * np.log([np.e, dt]) ** 2
            for row in (widened[state], model.numbers[state])
        )
        kept = np.minimum(spreads / assumed[:, None], 1)
        squares = spreads * (1 - kept) + kept**2 * (fitted + variances[:, state])[:, None]
        found[2:, tracks, state] = np.sqrt(squares)
    return found


def _box_evidence(
    decoded: Decoded, states: Ragged, alphas: np.ndarray, first_only: bool = False
) -> np.ndarray:
    """Return by track and state how much likelier a box makes its subdiffusion than fBm."""
    steps, starts = decoded.chunk.steps, states.run_starts()
    lengths = np.diff(starts, append=len(states.values))
    since = np.arange(len(states.values)) - np.repeat(starts, lengths)
    # The first and last step of a segment may belong to its neighbours.
    begins = (
        (since == 0) | (since % _LONGEST_PIECE == 1) | (since == np.repeat(lengths - 1, lengths))
    )
    is_mislink = decoded.chunk.lagged.reach < 0
    pieces = Pieces.cut(steps, begins | is_mislink | np.roll(is_mislink, 1)).chunk
    firsts = pieces.offsets[:-1]
    slots = states.owners[firsts] * alphas.shape[1] + states.values[firsts]
    is_tried = (pieces.lengths >= _SHORTEST_PIECE) & (alphas.ravel()[slots] < 1 - _NEARLY_ONE)
    tried = np.flatnonzero(is_tried)
    if first_only:
        tried = tried[np.unique(slots[tried], return_index=True)[1]]
    if not len(tried):
        return np.zeros(alphas.shape)
    modes, model = [MODES["confined"], MODES["fbm"]], decoded.model
    settings = Settings(model.camera.blur, model.numbers[0, 4], Scales(1.0, 1.0), tol=1e-2)
    blocks, everyone = blocks_of(pieces.take(tried), modes), np.arange(len(tried))
    box, fbm = (track_problem(blocks, everyone, x, settings).solve().log_likelihood for x in modes)
    return np.bincount(slots[tried], np.nan_to_num(box - fbm), alphas.size).reshape(alphas.shape)


def bound_and_boxes(
    steps: StepChunk, model: Model, is_at_rest: np.ndarray
) -> tuple[float, np.ndarray]:
    """Sum the bounds, and by state the log-likelihood of each share of confined molecules."""
    decoded = Decoded.of(steps, model)
    alphas = _own_estimates(decoded, 1.0, np.zeros((2, len(is_at_rest))))[0]
    alphas[:, is_at_rest] = 1
    evidence = _box_evidence(decoded, decoded.states("posterior"), alphas, first_only=True)
    logs = np.logaddexp(evidence[..., None] + np.log(_CONFINED_SHARES), np.log1p(-_CONFINED_SHARES))
    bounds = decoded.chunk.bounds(decoded.model, decoded.paths)
    return steps.weights @ bounds, np.tensordot(steps.weights, logs, 1)


def confined_shares(log_likelihoods: np.ndarray) -> np.ndarray:
    """Return each state's likeliest share of confined molecules, or the least without evidence."""
    prior = -_EVIDENCE_FOR_BOXES * (np.arange(len(_CONFINED_SHARES)) > 0)
    return _CONFINED_SHARES[(log_likelihoods + prior).argmax(axis=1)]


def segment_table(
    steps: StepChunk, model: Model, facts: StateFacts, decode: str, min_steps: int, dt: float
) -> pd.DataFrame:
    """Return a row per segment. ``track`` is its track's place in the chunk."""
    decoded = Decoded.of(steps, model)
    states = merged(decoded.states(decode), decoded.paths.shares.values, min_steps)
    alpha, log_motion, alpha_error, log_error = _own_estimates(decoded, dt, facts.variances)
    evidence = _box_evidence(decoded, states, np.where(facts.is_at_rest, 1, alpha))
    is_confined = evidence > np.log((1 - facts.confined_shares) / facts.confined_shares)
    margin, moves = np.maximum(_NEARLY_ONE, 2 * alpha_error), ~facts.is_at_rest
    modes = {
        "immobile": np.broadcast_to(facts.is_at_rest, alpha.shape),
        "confined": is_confined & (alpha < 1 - _NEARLY_ONE),
        "subdiffusive": alpha < 1 - margin,
        "superdiffusive": alpha > 1 + margin,
    }
    diffusion = np.exp(log_motion) * steps.scale**2 / 2 * moves
    estimates = {
        "diffusion": diffusion,
        "diffusion_stderr": diffusion * log_error,
        "alpha": alpha * moves,
        "alpha_stderr": alpha_error * moves,
        "mode": np.select(list(modes.values()), list(modes), "normal"),
    }
    starts = states.run_starts()
    tracks, labels = states.owners[starts], states.values[starts]
    columns = {
        "track": tracks,
        "start": starts - steps.offsets[tracks],
        "stop": np.append(starts, len(states.values))[1:] - steps.offsets[tracks],
        "state": labels,
    }
    return pd.DataFrame(columns | {name: own[tracks, labels] for name, own in estimates.items()})
