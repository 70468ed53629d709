"""Turn fractions of steps into fractions of molecules, for populations that never switch.

Fast molecules give fewer steps, since they leave the slab. How many fewer also depends on the gaps
that the tracker closed, on the shortest track that was kept, on bleaching, on missed detections
and on how soft the slab's edges are. The last three are fitted to the lengths and gaps of each
population's tracks.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.optimize import minimize
from scipy.sparse import coo_array

from skdiffusion.inference.parameters import ParameterSpace
from skdiffusion.models.loss import loss_parameters, slab_of
from skdiffusion.models.pieces import step_positions
from skdiffusion.models.step_chunk import StepChunk
from skdiffusion.physics.focus import Slab, Visibility, visibility
from skdiffusion.runtime.chunks import Chunks


@dataclass(frozen=True)
class Defocus:
    """A slab, with the values of ``loss_parameters``."""

    slab: Slab
    blur: float
    bleaching: float = 0.05
    missing: float = 0.0
    edge: float = 0.0

    @classmethod
    def fit(
        cls,
        steps: Chunks,
        depth: float,
        blur: float,
        motions: np.ndarray,
        posteriors: Callable[[StepChunk], np.ndarray],
    ) -> Self:
        """Fit the losses, given each track's probability of having each of the ``motions``."""
        slab, is_cropped = slab_of(steps, depth)
        guess = cls(slab, blur)
        if is_cropped or np.isinf(depth):  # without a slab, losses affect all molecules alike
            return guess
        counts = steps.sum(_fates, guess.slab, posteriors)
        space = ParameterSpace(loss_parameters(guess.slab), 1)

        def at(vector: np.ndarray) -> Any:
            return cls(
                guess.slab, blur, **{key: float(x) for key, x in space.unpack(vector).items()}
            )

        best = minimize(
            lambda vector: -at(vector)._log_likelihood(motions, counts / counts.sum()),
            space.pack(space.start),
            method="L-BFGS-B",
            bounds=np.transpose(space.bounds),
            tol=1e-12,
        )
        return at(best.x)

    def _visibility(self, motions: np.ndarray) -> Visibility:
        ones, stay = np.ones((motions.size, 1)), np.zeros(1, np.int64)
        variances = np.maximum(motions, 0).reshape(-1, 1) * (1 - 2 * self.blur)
        losses = (x * ones[:1] for x in (np.exp(-self.bleaching), 1 - self.missing, self.edge))
        return visibility(self.slab, ones, (stay, stay, ones, variances), *losses)

    def _log_likelihood(self, motions: np.ndarray, counts: np.ndarray) -> float:
        seen = self._visibility(motions)
        chances = np.concatenate([seen.end, seen.onward[..., 0, 0]], axis=-1)
        kept = seen.reaching(self.slab.fewest_steps) / seen.start
        ends = counts[..., 0].sum(axis=1)
        return (counts * np.log(chances + 1e-300)).sum() - ends @ np.log(kept[:, 0] + 1e-300)

    def steps_seen(self, motions: np.ndarray) -> np.ndarray:
        """Return the steps that reach the data, per molecule in the slab and frame."""
        seen, fewest = self._visibility(motions), self.slab.fewest_steps
        goes_on = seen.onward.sum(axis=(-3, -2, -1))
        further = goes_on[:, -1] / (1 - goes_on[:, -1])
        for chance in goes_on.T[fewest:-1][::-1]:
            further = chance * (1 + further)
        return (seen.reaching(fewest)[:, 0] * (fewest + further) + 1e-300).reshape(motions.shape)


def steps_by_class(chunk: StepChunk, posteriors: Callable[[StepChunk], np.ndarray]) -> np.ndarray:
    """Share out the steps by their tracks' probabilities."""
    return (chunk.weights * chunk.lengths) @ posteriors(chunk)


def _fates(chunk: StepChunk, slab: Slab, posteriors: Any) -> np.ndarray:
    """Count by motion and age the tracks that end (column 0), or go on after so many frames."""
    tracks, usual = np.arange(len(chunk.weights)), chunk.durations <= slab.longest_step
    owners = np.append(tracks, np.repeat(tracks, chunk.lengths)[usual])
    ages = np.append(chunk.lengths, step_positions(chunk)[usual]).clip(max=slab.n_ages - 1)
    fates = ages * (slab.longest_step + 1) + np.append(0 * tracks, chunk.durations[usual])
    shape = slab.n_ages, slab.longest_step + 1
    table = coo_array((chunk.weights[owners], (fates, owners)), (np.prod(shape), len(tracks)))
    return (table @ posteriors(chunk)).T.reshape(-1, *shape)
