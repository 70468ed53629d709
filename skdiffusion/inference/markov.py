"""Hidden Markov chains with any emissions: likelihoods, posteriors, gradients and paths."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from skdiffusion.containers.ragged import Ragged
from skdiffusion.kernels.compile import sized
from skdiffusion.kernels.decoding import draw_moves, smooth, viterbi
from skdiffusion.kernels.markov import backward, draw_states, forward

_NOTHING = np.empty(0)


class Chain(NamedTuple):
    """The distribution of a sequence's first state, and the transitions between observations."""

    start: np.ndarray
    transmat: np.ndarray


class ChainPass(NamedTuple):
    """Sums over all state paths. The counts are weighted by sequence."""

    log_likelihoods: np.ndarray
    posteriors: np.ndarray  # (n_states, n_observations)
    firsts: np.ndarray
    counts: np.ndarray


class BackwardChain(NamedTuple):
    """The posterior over paths, as a Markov chain that runs from the end of each sequence.

    Each step takes one of some moves between states. ``chances[step, move]`` is that of the move,
    given that the step ended in its target. ``last`` has the chances of each final state.
    """

    chances: np.ndarray
    sources: np.ndarray
    targets: np.ndarray
    last: np.ndarray
    offsets: np.ndarray

    def posteriors(self) -> np.ndarray:
        """Return the probability of each move at each step."""
        return smooth(*self)

    def draw(self, uniforms: np.ndarray) -> np.ndarray:
        """Draw each step's move, given a uniform number for every step and then every sequence."""
        return draw_moves(*self, uniforms)

    def viterbi(self, last_counts: bool) -> np.ndarray:
        """Return each step's move on the most probable path.

        Unless ``last_counts``, the final state, which nothing was observed of, is summed out.
        """
        return viterbi(*self, last_counts)


@dataclass(frozen=True)
class Emissions:
    """The chance of each observation of some sequences, in each state."""

    table: np.ndarray  # (n_symbols, n_states), relative to the best state
    symbols: np.ndarray  # each observation's row; empty if each has its own
    offsets: np.ndarray
    log_scales: np.ndarray  # what being relative takes from each sequence's log-likelihood

    @classmethod
    def of(cls, logs: np.ndarray, offsets: np.ndarray, symbols: np.ndarray | None = None) -> Self:
        """Take logarithms shaped (n_symbols, n_states), which are used up."""
        tops = logs.max(axis=1)
        logs -= tops[:, None]
        table = np.exp(np.maximum(logs, -200, out=logs), out=logs)
        scales = Ragged.from_flat(tops if symbols is None else tops[symbols], offsets).sums()
        return cls(
            table, np.empty(0, np.int64) if symbols is None else symbols, np.array(offsets), scales
        )

    @property
    def _states(self) -> Any:
        return sized(self.table.shape[1], self.table.shape[1] == 2)

    @property
    def _firsts(self) -> np.ndarray:
        return self.offsets[:-1][np.diff(self.offsets) > 0]

    def _forward(self, chain: Chain, keeps: bool = True) -> tuple[np.ndarray, ...]:
        filtered = np.empty_like(
            self.table, shape=(self.offsets[-1] if keeps else 1, len(chain.start))
        )
        data = self.table, self.symbols, self.offsets
        values, inverses = forward(*data, *chain, filtered, self._states)
        return values + self.log_scales, inverses, filtered

    def _both_ways(
        self, chain: Chain, weights: np.ndarray = _NOTHING, slopes: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        values, inverses, filtered = self._forward(chain)
        slopes = np.empty((0, len(chain.start))) if slopes is None else slopes
        data, transposed = (self.table, self.symbols, self.offsets), chain.transmat.T.copy()
        by_transitions = backward(
            *data, inverses, transposed, filtered, weights, slopes, self._states
        )
        return values, filtered, by_transitions

    def log_likelihoods(self, chain: Chain) -> np.ndarray:
        """Return the log probability of each sequence."""
        return self._forward(chain, keeps=False)[0]

    def posteriors(self, chain: Chain) -> np.ndarray:
        """Return the probability of each state at each observation."""
        return self._both_ways(chain)[1]

    def expect(self, chain: Chain, weights: np.ndarray) -> ChainPass:
        """Run the E-step of a chain with a few states."""
        values, posteriors, by_transitions = self._both_ways(chain, np.array(weights, dtype=float))
        firsts = weights[np.diff(self.offsets) > 0] @ posteriors[self._firsts]
        return ChainPass(values, posteriors.T, firsts, by_transitions * chain.transmat)

    def gradient(self, chain: Chain) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the log-likelihood and its slopes in the start and the transitions.

        With dozens of states, one matrix product sums those faster than the kernel can.
        """
        slopes = np.empty((self.offsets[-1], len(chain.start)))
        values, filtered, _ = self._both_ways(chain, slopes=slopes)
        by_start = slopes[self._firsts].sum(axis=0)
        slopes[self._firsts] = 0  # no transition leads from one sequence into the next
        return values.sum(), by_start, filtered[:-1].T @ slopes[1:]

    def draw(self, chain: Chain, uniforms: np.ndarray) -> np.ndarray:
        """Draw a state for each observation, given a uniform random number for each."""
        return draw_states(self._forward(chain)[2], self.offsets, chain.transmat, uniforms)

    def viterbi(self, chain: Chain) -> np.ndarray:
        """Return the state of each observation on the most probable path."""
        joint = self._forward(chain)[2][:, :, None] * chain.transmat
        arriving = joint.sum(axis=1) + 1e-300
        sources, targets = np.indices(chain.transmat.shape).reshape(2, -1)
        last = np.zeros((len(self.log_scales), len(chain.start)))
        filled = np.diff(self.offsets) > 0
        last[filled] = arriving[self.offsets[1:][filled] - 1]
        chances = np.ascontiguousarray((joint / arriving[:, None]).reshape(-1, len(sources)))
        moves = BackwardChain(chances, sources, targets, last, self.offsets).viterbi(False)
        return sources[moves]
