"""From photons to the mode of the posterior: the working bins, the start, and the limits."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skdiffusion.containers.traces import Traces
from skdiffusion.inference.markov import Emissions
from skdiffusion.inference.optimize import Optimum
from skdiffusion.models.fret.light import Appearance
from skdiffusion.models.landscapes.likelihood import emission_chunks
from skdiffusion.models.landscapes.model import Basis, LandscapeModel, Laplace, Posterior

#: How far the distance may typically move within a working bin, in Förster radii.
LARGEST_MOVE = 0.05
# Bins this much wider bias D by a few percent, which is good enough to steer by.
_COARSENING = 3
_ROUGH_TOLERANCE = 1e-2
_PHOTONS_PER_FRAME = 20  # that would tell about as much as a camera does
_NOISE_ROUNDS = 4
_TOLERATED_SHIFT = 0.5  # standard errors of D


class ModeOfPosterior(NamedTuple):
    """A posterior, its Laplace approximation, and a cheaper stand-in with wider bins."""

    posterior: Posterior
    laplace: Laplace
    coarse: Posterior


@dataclass
class LandscapeFit:
    """The features and settings of a fit. A camera's ``appearance`` is fitted on the way."""

    traces: Traces
    appearance: Appearance
    n_cells: int
    max_iter: int
    tol: float
    n_jobs: int | None

    @property
    def photon_spacing(self) -> float:
        """The mean time between photons, which sets every time scale."""
        if self.appearance.light.is_camera:
            return (self.traces.dt or 1) / _PHOTONS_PER_FRAME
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
        chunks = emission_chunks(binned, self.appearance.coefficients(model.cells), self.n_jobs)
        return Posterior(model, chunks, bin_width, self.traces.durations.sum(), len(binned))

    def _maximize(self, posterior: Posterior, start: np.ndarray) -> Optimum:
        padded = np.zeros(len(posterior.model.prior_precision))
        padded[: len(start)] = start
        return posterior.maximize(padded, self.max_iter, max(_ROUGH_TOLERANCE, self.tol))

    def _with_fitted_noise(self, posterior: Posterior, best: Optimum) -> tuple[Posterior, Optimum]:
        """Fit a camera's noise and the landscape in turn."""
        model, features = posterior.model, self.traces._binned(posterior.bin_width).values
        for _ in range(_NOISE_ROUNDS):
            before, chain = (
                self.appearance.factor,
                model.chain(best.parameters, posterior.bin_width),
            )
            for _ in range(3):  # far cheaper than a new landscape
                shares = np.vstack(posterior.chunks.map(Emissions.posteriors, chain))
                self.appearance = self.appearance.refitted(features.T @ shares, model.cells)
                posterior = self._posterior(model.basis, model.initial, posterior.bin_width)
            best = self._maximize(posterior, best.parameters)
            if abs(self.appearance.factor / before - 1) < 0.02:
                break
        return posterior, best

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
        if self.appearance.light.is_camera:
            coarse, best = self._with_fitted_noise(coarse, best)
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


def is_too_fast(diffusion: float, bin_width: float) -> bool:
    """Tell whether the distance moves too far within a bin to count as constant there."""
    return bool(np.sqrt(2 * diffusion * bin_width) > 1.5 * LARGEST_MOVE)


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
    if is_too_fast(diffusion, bin_width):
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
