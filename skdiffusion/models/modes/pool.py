"""The tracks of a pooled fit, and what is kept of them so that more can be added later."""

from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.linalg import toeplitz

from skdiffusion.models.modes.fit import Settings
from skdiffusion.models.modes.likelihood import (
    ModePoint,
    blocks_of,
    condensed,
    pooled_parts,
    with_scatter,
)
from skdiffusion.models.modes.pooled import PooledFit, fit_blocks, fit_spectra
from skdiffusion.models.noise import Noise
from skdiffusion.models.populations.likelihood import FreeChunk, log_density, pooled_spectra
from skdiffusion.models.populations.summary import IrregularSums
from skdiffusion.models.step_chunk import StepChunk, joined
from skdiffusion.models.survey import Survey
from skdiffusion.physics.modes import MODES, Mode
from skdiffusion.runtime.chunks import Chunks, LocalChunks
from skdiffusion.runtime.threads import Threads

_FEW_STEPS = 1000  # take no more room than their stand-in would
_MANY_STEPS = 200_000  # cost more per iteration than a whole fit to their summary
_LONGEST_STAND_IN = 64  # steps


@dataclass(frozen=True)
class Pool:
    """Tracks as one mode's pooled likelihood needs them: sine spectra, or condensed blocks."""

    chunks: Chunks
    mode: Mode
    survey: Survey
    noise_unit: float
    #: For a mode without a shape, the tracks of earlier batches that have no sine spectrum.
    earlier: IrregularSums | None = None
    #: What the log-likelihood of blocks that stand in for earlier tracks lacks.
    constant: float = 0.0

    @classmethod
    def of(cls, steps: Chunks, mode: Mode, survey: Survey, noise_unit: float) -> Self:
        """Prepare ``StepChunk``s."""
        chunks = steps.transform(_blocks, mode) if mode.shape else steps.transform(FreeChunk.of)
        return cls(chunks, mode, survey, noise_unit)

    def followed_by(self, later: "Pool") -> "Pool":
        """Join two local pools. The survey of ``later`` must already cover both."""
        parts: list[Any] = [self.chunks, later.chunks]
        share = self.survey.n_points / later.survey.n_points
        return replace(
            self,
            chunks=LocalChunks(parts[0].items + parts[1].items, parts[1].threads),
            survey=later.survey,
            noise_unit=share * self.noise_unit + (1 - share) * later.noise_unit,
        )

    def fit(self, settings: Settings, limits: Noise, near: ModePoint | None = None) -> PooledFit:
        """Maximise the likelihood."""
        chunks, constant = self.chunks, self.constant
        if self.mode.shape:
            fit = fit_blocks(chunks, self.mode, settings, self.noise_unit)
        else:
            if self.earlier and self.earlier.n_steps and isinstance(chunks, LocalChunks):
                imitation, constant = self.earlier.imitation(settings.blur, chunks.items[0])
                chunks = LocalChunks([*chunks.items, imitation], chunks.threads)
            fit = fit_spectra(chunks, self.mode, settings, limits, self.noise_unit, near)
        return fit._replace(log_likelihood=fit.log_likelihood + constant)

    def fit_and_shrink(
        self, settings: Settings, limits: Noise, keeps_irregular: bool
    ) -> tuple[PooledFit, "Pool | None"]:
        """Also return a pool whose size does not grow with the tracks; None on a cluster.

        With a shape, tracks with gaps or errors of their own have no exact summary. They are kept
        if ``keeps_irregular``, and else replaced by regular ones that have the same best fit.
        """
        if not isinstance(self.chunks, LocalChunks):
            return self.fit(settings, limits), None
        if self.mode.shape:
            fit, blocks = self.fit(settings, limits), condensed(joined(self.chunks.items))
            small = replace(self, chunks=_local(blocks))
            if keeps_irregular or blocks.lengths[~blocks.is_regular].sum() <= _FEW_STEPS:
                return fit, small
            return fit, small._stand_in(blocks, fit, settings.blur)
        small = self.summarized(settings.blur)
        irregular = [
            chunk.without_spectra() for chunk in self.chunks.items if len(chunk.irregular.weights)
        ]
        exact = LocalChunks([*small.chunks.items, *irregular], self.chunks.threads)  # type: ignore[attr-defined]
        if sum(len(chunk.irregular.steps) for chunk in irregular) < _MANY_STEPS:
            return replace(self, chunks=exact).fit(settings, limits), small
        near = small.fit(settings, limits)
        fit = replace(self, chunks=exact).fit(settings, limits, near.point)
        return fit._replace(n_iter=near.n_iter), small

    def summarized(self, blur: float) -> "Pool":
        """Reduce the local pool of a mode without a shape to sums."""
        chunks: Any = self.chunks
        sums = chunks.sum(IrregularSums.of, blur)
        sums = sums + self.earlier if self.earlier else sums
        return replace(self, chunks=_local(pooled_spectra(chunks.items)), earlier=sums)

    def _stand_in(self, blocks: StepChunk, fit: PooledFit, blur: float) -> "Pool":
        """Return regular blocks of the typical length, whose scatter is the fitted covariance."""
        n_dims, n_steps = blocks.steps.shape[1], blocks.weights @ blocks.lengths
        length = int(np.clip(blocks.weights @ blocks.lengths**2 / n_steps, 3, _LONGEST_STAND_IN))
        motion, noise, shape, _ = fit.point
        msd = self.mode.mean_squares(motion, shape, blur, length)
        msd[1:] += 2 * noise * self.noise_unit
        covariance = toeplitz(np.diff(np.append(msd[1], msd), n=2) / 2)
        count = n_steps / length
        made_up = with_scatter(count * n_dims * covariance, count, blocks)
        if len(blocks.variances):
            made_up = replace(
                made_up, variances=np.full((length + 1, blocks.variances.shape[1]), self.noise_unit)
            )
        own = log_density(pooled_parts(made_up, fit.point, self.mode, blur), n_steps * n_dims)
        return replace(self, chunks=_local(made_up), constant=fit.log_likelihood - float(own))

    def to_arrays(self) -> dict[str, Any]:
        """Return a shrunken pool as plain arrays and numbers."""
        chunks: Any = self.chunks
        return {
            "mode": self.mode.name,
            "chunk": asdict(chunks.items[0]),
            "survey": asdict(self.survey),
            "noise_unit": self.noise_unit,
            "earlier": self.earlier and tuple(self.earlier),
            "constant": self.constant,
        }

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> Self:
        """Invert ``to_arrays``."""
        mode, parts = MODES[arrays["mode"]], arrays["chunk"]
        chunk = (
            StepChunk(**parts)
            if mode.shape
            else FreeChunk(**parts | {"irregular": StepChunk(**parts["irregular"])})
        )
        earlier = arrays["earlier"] and IrregularSums(*arrays["earlier"])
        survey = Survey(**arrays["survey"])
        return cls(_local(chunk), mode, survey, arrays["noise_unit"], earlier, arrays["constant"])


def _local(chunk: Any) -> LocalChunks:
    return LocalChunks([chunk], Threads(None))


def _blocks(chunk: StepChunk, mode: Mode) -> StepChunk:
    return condensed(blocks_of(chunk, [mode]).chunk)
