"""What a FRET efficiency looks like to a photon counter, and to a camera.

For both, the log density of a bin is linear in a few *features* of it, with coefficients that
depend on the efficiency e. Counts are binomial given their total, and are their own features. For
intensities d and a with the total n, whose mean and noise in their trace are m and s,

    a | n  ~  N(e m + slope (n - m),  factor s²)

The slope is the acceptor's share of a change in n: e if the brightness varies, and else that
channel's share of the noise variance. Here e is the efficiency at the trace's mean total.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from skdiffusion.containers.intensities import IntensityTraces
from skdiffusion.containers.ragged import Ragged
from skdiffusion.containers.traces import Traces
from skdiffusion.models.fret.noise import TypicalNoise
from skdiffusion.physics.landscape import efficiency_at, share_of

# Leakage alone gives an efficiency up to the first. Once it is corrected, the second is noise.
_LEAKAGE, _NO_TRANSFER = 0.1, 0.03
_DONOR_ONLY = 0.9  # stoichiometry


class FeatureTraces(Traces):
    """The features of intensities. Bins in which the efficiency is constant add theirs up."""

    def __init__(self, features: Ragged, dt: float | None) -> None:
        self.features, self.dt = features, dt

    @property
    def _entries(self) -> Ragged:
        return self.features

    def _take(self, indices: np.ndarray) -> Self:
        return self._replace(features=self.features._take(indices))

    @classmethod
    def _concatenate(cls, parts: Sequence[Self]) -> Self:
        return cls(Ragged._concatenate([part.features for part in parts]), parts[0].dt)

    def _binned(self, dt: float) -> Self:
        return type(self)(self._pooled(dt), dt)


class Light(NamedTuple):
    """The corrections of an instrument."""

    gamma: float = 1.0
    crosstalk: float = 0.0
    #: Per second, of the donor's and the acceptor's channel.
    background: tuple[float, float] = (0.0, 0.0)
    #: The donor's counts per second without transfer; None for a camera.
    photon_rate: float | None = 1.0
    noise: TypicalNoise = TypicalNoise()

    @property
    def is_camera(self) -> bool:
        """Whether it gives intensities."""
        return self.photon_rate is None

    def acceptor_share(self, efficiency: np.ndarray) -> np.ndarray:
        """Return the chance that a counted photon is in the acceptor's channel."""
        background = np.divide(self.background, self.photon_rate or 1.0)
        return share_of(efficiency, self.gamma, self.crosstalk, background)

    def n_observations(self, traces: Traces) -> int:
        """Count the photons, or a camera's frames."""
        return len(traces.values) if self.is_camera else int(traces.values.sum())

    def corrected(self, values: np.ndarray, seconds: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the total and the acceptor's part of rows that each last so many ``seconds``."""
        donor, acceptor = (values - np.multiply.outer(seconds, self.background)).T
        acceptor = (acceptor - self.crosstalk * donor) / self.gamma
        return donor + acceptor, acceptor

    def relative_totals(self, traces: Traces) -> tuple[Ragged, np.ndarray]:
        """Return for each frame n / m, and m."""
        totals = self.corrected(traces.values, traces.dt)[0]
        rows, lengths = traces._entries, traces.lengths
        means = rows.with_values(totals).sums() / np.maximum(lengths, 1)
        if (dark := (means <= 0) & (lengths > 0)).any():
            raise ValueError(
                f"Trace {dark.argmax()} is dark: its mean total intensity is {means[dark][0]:.3g}. "
                "Remove it, or subtract less background."
            )
        return rows.with_values(totals / means[rows.owners]), means[rows.owners]

    def _levels(self, traces: Traces) -> tuple[np.ndarray, ...]:
        """Return for each frame n, a, and its trace's m and s."""
        relative, means = self.relative_totals(traces)
        noises = means * self.noise.of_traces(relative)[relative.owners]
        return *self.corrected(traces.values, traces.dt), means, noises

    def features(self, traces: Traces) -> Traces:
        """Return counts as they are, and the features of intensities."""
        if not isinstance(traces, IntensityTraces):
            return traces
        totals, acceptor, means, noises = self._levels(traces)
        y, u, p = (acceptor - totals / 2) / means, totals / means - 1, (means / noises) ** 2
        columns = [p * y * y, p * y, p * y * u, p, p * u, p * u * u, np.ones_like(p)]
        columns.append(-np.log(noises * np.sqrt(2 * np.pi)))
        return FeatureTraces(traces.intensities.with_values(np.column_stack(columns)), traces.dt)

    def coefficients(self, efficiency: np.ndarray, factor: Any = 1, slope: Any = 0.5) -> np.ndarray:
        """Return those of the features, on the axis before the last. Complex numbers will do."""
        if not self.is_camera:
            share = 1e-12 + (1 - 2e-12) * self.acceptor_share(efficiency)
            return np.stack([np.log(1 - share), np.log(share)], axis=-2)
        h, k, ones = efficiency - 0.5, slope - 0.5, np.ones_like(efficiency)
        squares = [-ones, 2 * h, 2 * k * ones, -h * h, -2 * h * k, -k * k * ones]
        rows = [*(row / (2 * factor) for row in squares), -np.log(factor * ones) / 2, ones]
        return np.stack(rows, axis=-2)

    def recoloured(
        self,
        traces: Any,
        efficiency: np.ndarray,
        factor: Any,
        slope: Any,
        random: np.random.Generator,
    ) -> Any:
        """Share out each row's total anew between the dyes, given its true efficiency."""
        if not self.is_camera:
            totals = traces.values.sum(axis=1)
            acceptor = random.binomial(totals, self.acceptor_share(efficiency).clip(0, 1))
            counts = traces.counts.with_values(np.column_stack([totals - acceptor, acceptor]))
            return traces._replace(counts=counts)
        totals, _, means, noises = self._levels(traces)
        middle = efficiency * means + slope * (totals - means)
        acceptor = random.normal(middle, np.sqrt(factor) * noises)
        donor = totals - acceptor
        seen = np.column_stack([donor, self.gamma * acceptor + self.crosstalk * donor])
        seen += np.multiply(self.background, traces.dt)
        return traces._replace(intensities=traces.intensities.with_values(seen))

    def sees_acceptor(self, traces: Traces, efficiencies: np.ndarray) -> bool:
        """Tell whether states of these efficiencies differ from molecules with a donor alone."""
        if traces.alternation is None:
            return bool(efficiencies.max() > (_NO_TRANSFER if self.crosstalk else _LEAKAGE))
        is_labelled = stoichiometries(traces.alternation) < _DONOR_ONLY
        return bool(is_labelled.mean() > 0.05 and efficiencies.max() > _NO_TRANSFER)


class Appearance(NamedTuple):
    """How a distance looks: the corrections and, for a camera, one noise for all distances."""

    light: Light = Light()
    factor: float = 1.0
    #: The acceptor's slope is ``1/2 + tilt + slope * (e - 1/2)``.
    slope: float = 0.0
    tilt: float = 0.0

    def slopes(self, efficiency: np.ndarray) -> np.ndarray:
        """Return the acceptor's share of a change in the total."""
        return 0.5 + self.tilt + self.slope * (efficiency - 0.5)

    def coefficients(self, distances: np.ndarray) -> np.ndarray:
        """Return those of the features, a column for each distance."""
        efficiency = efficiency_at(distances)
        return self.light.coefficients(efficiency, self.factor, self.slopes(efficiency))

    def refitted(self, sums: np.ndarray, distances: np.ndarray) -> Self:
        """Take an EM step for a camera's noise, from its features summed by posterior distance."""
        h = efficiency_at(distances) - 0.5
        design = np.array([h, np.ones_like(h)])
        normal = (design * sums[5]) @ design.T + 1e-9 * (1 + sums[5].sum()) * np.eye(2)
        slope, tilt = np.linalg.solve(normal, design @ (sums[2] - sums[4] * h)).tolist()
        fitted = self._replace(factor=1.0, slope=slope, tilt=tilt)
        squares = -2 * (fitted.coefficients(distances) * sums)[:6]
        return fitted._replace(factor=max(squares.sum() / sums[6].sum(), 1e-6))


def stoichiometries(alternation: np.ndarray) -> np.ndarray:
    """Return each molecule's share of light under donor excitation, which is 1 without acceptor."""
    return alternation[:, :2].sum(axis=1) / np.maximum(alternation.sum(axis=1), 1e-300)
