"""From photons to the mode of the posterior: the working bins, the start, and the limits."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skdiffusion.containers.photons import PhotonTraces
from skdiffusion.inference.optimize import Optimum
from skdiffusion.models.landscapes.likelihood import photon_chunks
from skdiffusion.models.landscapes.model import Basis, LandscapeModel, Laplace, Posterior

#: How far the distance may typically move within a working bin, in Förster radii.
LARGEST_MOVE = 0.05
# Bins this much wider bias D by a few percent, which is good enough to steer by.
_COARSENING = 3
_ROUGH_TOLERANCE = 1e-2
_TOLERATED_SHIFT = 0.5  # standard errors of D


class ModeOfPosterior(NamedTuple):
    """A posterior, its Laplace approximation, and a cheaper stand-in with wider bins."""

    posterior: Posterior
    laplace: Laplace
    coarse: Posterior


@dataclass(frozen=True)
class LandscapeFit:
    """The data and settings of a fit."""

    traces: PhotonTraces
    acceptor_share: Callable[[np.ndarray], np.ndarray]
    n_cells: int
    max_iter: int
    tol: float
    n_jobs: int | None

    @property
    def photon_spacing(self) -> float:
        """The mean time between photons, which sets every time scale."""
        return self.traces.durations.sum() / self.traces.values.sum()

    def _width_near(self, wanted: float) -> float:
        """Round a bin width down to one that the data allow, on a ladder that has no unit."""
        traces, spacing = self.traces, self.photon_spacing
        longest = np.median(traces.durations[traces.durations > 0]) / 4
        width = spacing * 2 ** (np.floor(4 * np.log2(max(min(wanted, longest) / spacing, 1))) / 4)
        return width if traces.dt is None else traces.dt * max(round(width / traces.dt), 1)

    def _width_for(self, diffusion: float, coarsening: int = 1) -> float:
        return self._width_near(coarsening * 0.85 * LARGEST_MOVE**2 / (2 * diffusion))

    def _posterior(self, basis: Basis, initial: str, bin_width: float) -> Posterior:
        # The prior on D is centred where a move of one cell takes a few photons.
        scale = 0.1 * LARGEST_MOVE**2 / self.photon_spacing
        model = LandscapeModel.of(self.n_cells, basis, initial, scale)
        binned = self.traces._binned(bin_width)
        chunks = photon_chunks(binned, self.acceptor_share(model.cells), self.n_jobs)
        return Posterior(model, chunks, bin_width, self.traces.durations.sum(), len(binned))

    def _maximize(self, posterior: Posterior, start: np.ndarray) -> Optimum:
        padded = np.zeros(len(posterior.model.prior_precision))
        padded[: len(start)] = start
        return posterior.maximize(padded, self.max_iter, max(_ROUGH_TOLERANCE, self.tol))

    def run(
        self, basis: Basis, initial: str, bin_width: float | None, diffusion_init: float | None
    ) -> ModeOfPosterior:
        """Fit, choosing on coarse bins what is given as None or ``"auto"``."""
        pilot = self._posterior(Basis.flat(), "uniform", self._width_near(8 * self.photon_spacing))
        if diffusion_init is None:
            # A flat potential takes confinement for slowness, so its D is doubled.
            start = self._maximize(pilot, np.zeros(1)).parameters + np.log(2)
        else:
            start = np.log([diffusion_init / pilot.model.diffusion_scale])
        coarse, first = pilot, "stationary" if initial == "auto" else initial
        for _ in range(4):
            width = max(self._width_for(pilot.model.diffusion(start), _COARSENING), bin_width or 0)
            if coarse is not pilot and 0.8 < width / coarse.bin_width < 1.25:
                break
            coarse = self._posterior(basis, first, width)
            best = self._maximize(coarse, start)
            start = best.parameters
        laplace = coarse.laplace(best)
        if initial == "auto":
            free = self._posterior(basis, "free", coarse.bin_width)
            rival = free.laplace(self._maximize(free, start))
            if rival.log_evidence > laplace.log_evidence:
                coarse, laplace = free, rival
        width = bin_width or self._width_for(coarse.model.diffusion(laplace.mode.parameters))
        posterior = self._posterior(basis, coarse.model.initial, width)
        laplace = posterior.refine(laplace, self.max_iter, self.tol)
        while bin_width is None and (finer := self._finer(posterior, laplace)):
            coarse, posterior = posterior, finer
            laplace = posterior.refine(laplace, self.max_iter, self.tol)
        return ModeOfPosterior(posterior, laplace, coarse)

    def _finer(self, posterior: Posterior, laplace: Laplace) -> Posterior | None:
        """Halve the bins if that raises D by much of its error: bright traces resolve more."""
        width = self._width_near(posterior.bin_width / 1.99)
        if width > 0.8 * posterior.bin_width:
            return None
        finer = self._posterior(posterior.model.basis, posterior.model.initial, width)
        step = laplace.axes.T @ finer.evaluate(laplace.mode.parameters)[1]
        shift = laplace.axes[0] @ step / np.linalg.norm(laplace.axes[0])
        return finer if shift > _TOLERATED_SHIFT else None


def limitations(
    diffusion: float,
    diffusion_error: float,
    bin_width: float,
    duration: float,
    is_constrained_anywhere: bool,
) -> list[str]:
    """Say plainly what the data cannot tell. D is in Förster radii."""
    messages = []
    move = np.sqrt(2 * diffusion * bin_width)
    if diffusion_error > diffusion / 3 or np.sqrt(2 * diffusion * duration) < LARGEST_MOVE:
        messages.append(
            "The data do not constrain D: the distance hardly changes within a trace, or changes "
            "faster than photons arrive. The rates are then not constrained either, and the "
            "potential only describes how molecules are spread over distances."
        )
    if move > 1.5 * LARGEST_MOVE:
        messages.append(
            f"The distance moves by about {move:.2f} Förster radii within one bin, but the model "
            "holds it still there. The data do not constrain motion this fast: D and the rates are "
            "too low. Use finer bins or brighter traces."
        )
    if not is_constrained_anywhere:
        messages.append("The data do not constrain the potential anywhere. Record more molecules.")
    elif diffusion * duration < 0.01 and not messages:
        messages.append(
            "A trace is too short to cross between wells, so the data do not constrain the rates: "
            "they are extrapolated from small motions, and from how molecules are spread."
        )
    return messages
