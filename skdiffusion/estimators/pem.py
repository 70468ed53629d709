"""States of any kind of motion, told apart by the covariances of their steps."""

from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skdiffusion.containers.checks import check_count
from skdiffusion.containers.ragged import Ragged, first_rows
from skdiffusion.containers.steps import Steps
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.containers.validation import as_tracks
from skdiffusion.estimators.base import TrackEstimator
from skdiffusion.inference import selection
from skdiffusion.inference.optimize import Optimum, along, polish, unbounded
from skdiffusion.inference.selection import Search, warn_unless_identified
from skdiffusion.inference.uncertainty import invert_information, propagate
from skdiffusion.models.modes.fit import Settings
from skdiffusion.models.modes.likelihood import blocks_of, condensed
from skdiffusion.models.modes.pem_problem import (
    BandedChunk,
    PEMProblem,
    ToeplitzMixture,
    msd_from_covariances,
)
from skdiffusion.models.modes.pooled import fit_blocks
from skdiffusion.models.noise import warn_of_two_point_tracks
from skdiffusion.models.step_chunk import StepChunk
from skdiffusion.physics.camera import check_blur
from skdiffusion.physics.modes import DEFAULT_MODES, MODES
from skdiffusion.physics.quantities import DIFFUSION, WEIGHTS
from skdiffusion.runtime.threads import one_blas_thread
from skdiffusion.simulate._moving_average import make_moving_average_tracks


class PEMv2(TrackEstimator):
    """Find states of any stationary motion from the covariances of their steps.

    No kind of motion is assumed, so confined and anomalous states are found as readily as free
    ones. Lengths are in the unit of the tracks, times in seconds.

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        Number of states.
    n_lags : int, default=6
        Steps further apart count as uncorrelated. ``diagnostics.suggest_n_lags`` proposes one.
    bin_size : int, default=None
        Let the state change every so many steps, as a ``TrackBinner`` before it also does. By
        default a track has one state.
    chain : bool, default=False
        Link the bins of a track by a hidden Markov chain, which suppresses spurious switches.
    max_components : int, default=8
        Most states that ``"auto"`` tries. It stops one past the best so far.
    criterion : {"bic", "aicc"}, default="bic"
        How ``"auto"`` chooses.
    min_gain : float, default=0.0
    n_perturbations : int, default=3
        Attempts to leave a local optimum by bootstrap reweighting, for each number of states.
    dt : float, default=None
    n_init : int, default=1
        For each number of states, how many of the most promising starts run to the end.
    max_iter : int, default=500
        Most iterations from one start.
    tol : float, default=1e-3
        Stop when the log-likelihood can rise by about this much. Newton steps then finish the fit.
    random_state : int, RandomState or None, default=None
        Seed of the starts and perturbations.
    n_jobs : int, default=None
    verbose : bool, default=False

    Attributes
    ----------
    covariances_ : ndarray of shape (n_components, n_lags + 1)
        Covariance per axis of steps 0 to ``n_lags`` apart; 0 beyond the longest piece. This and
        the next four each have a ``*_stderr_`` twin.
    msd_ : ndarray of shape (n_components, n_lags + 1)
        Mean squared displacement over all axes, at lags 1 to ``n_lags + 1``.
    diffusion_ : ndarray of shape (n_components,)
        Apparent D, in rising order: the slope of the MSD from lag 1 to 2, which blur and error do
        not change. For an immobile state it can fall below 0 by chance.
    weights_ : ndarray of shape (n_components,)
        Fractions of tracks, or of bins.
    transmat_ : ndarray of shape (n_components, n_components)
        Probabilities from bin to bin: fitted with ``chain``, else counted between the most
        probable states. The identity without bins.
    lag_time_ : float
        Time per lag: the frame interval, or a multiple if only every nth frame was recorded.
    bin_size_ : int or None
        The bin size used.
    n_components_, n_parameters_, selection_, log_likelihood_, converged_, n_iter_
        As for ``DiffusionMixtureEM``.
    dt_, n_dims_, units_

    References
    ----------
    Koo and Mochrie, Phys. Rev. E 94, 052412 (2016), Sec. II C.

    Examples
    --------
    >>> import numpy as np
    >>> import skdiffusion as sd
    >>> X, _ = sd.simulate.make_tracks(
    ...     300, 40, diffusion=0.06, confinement=[0.15, np.inf], localization_error=0.02,
    ...     dt=0.032, random_state=0,
    ... )
    >>> sd.PEMv2(random_state=0).fit(X).estimate_states(X)["mode"].tolist()
    ['confined', 'normal']
    """

    covariances_: np.ndarray
    weights_: np.ndarray
    transmat_: np.ndarray
    _chunk_size = 2**16  # a step costs about ten times what it does in free diffusion

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        n_lags: int = 6,
        bin_size: int | None = None,
        chain: bool = False,
        max_components: int = 8,
        criterion: str = "bic",
        min_gain: float = 0.0,
        n_perturbations: int = 3,
        dt: float | None = None,
        n_init: int = 1,
        max_iter: int = 500,
        tol: float = 1e-3,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.n_components = n_components
        self.n_lags = n_lags
        self.bin_size = bin_size
        self.chain = chain
        self.max_components = max_components
        self.criterion = criterion
        self.min_gain = min_gain
        self.n_perturbations = n_perturbations
        self.dt = dt
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _error_argument(self) -> float:
        return 0.0

    def _why_frames(self) -> str | None:
        return "its states are covariances of steps that are whole frames apart"

    def _blur(self) -> float:
        return 0.0

    @one_blas_thread
    def fit(self, X: Any, y: None = None, sample_weight: Any = None) -> Self:
        """Find the states.

        Parameters
        ----------
        X : Trajectories, list of arrays or array
        y : None
        sample_weight : array-like of shape (n_tracks,), default=None

        Returns
        -------
        self
        """
        search = Search.of(self, ["bic", "aicc"])
        width = check_count(self.n_lags, "n_lags", minimum=0) + 1
        n_perturbations = check_count(self.n_perturbations, "n_perturbations", minimum=0)
        bin_size = None if self.bin_size is None else check_count(self.bin_size, "bin_size")
        bin_size = _bin_size_of(X, bin_size)
        if self.chain and bin_size is None:
            raise ValueError("chain=True links bins: give bin_size, or put a TrackBinner first.")
        steps, survey = self._begin_fit(X, sample_weight, uses_bins=True)
        if not survey.separates_noise:
            warn_of_two_point_tracks()
        self.bin_size_, self._stride = bin_size, int(np.gcd.reduce(survey.durations))
        self.lag_time_ = self._stride * self.dt_
        chunks = steps.transform(BandedChunk.of, bin_size, self._stride)
        n_lags = min(width, survey.longest, bin_size or width) - 1
        floor = max(2 * survey.noise_floor(self._scale), 1e-9)
        problem = PEMProblem(
            chunks, survey.n_steps, self.n_dims_, n_lags, width, floor, self.chain, n_perturbations
        )
        problem.log_jacobian = self._log_jacobian(survey)
        best, self.n_components_, self.selection_ = search.run(problem)
        self._store(problem, best)
        if not self.chain:
            self._store_transitions(chunks.sum(_count_transitions, self._model()))
        return self

    def _store(self, problem: PEMProblem, best: Optimum) -> None:
        space = problem.space_of(best.parameters)
        origin, axes = space.pack(best.parameters), problem.whitening(best.parameters)
        start = replace(best, parameters=0 * origin)
        best, information = polish(
            along(partial(problem.evaluate, space), origin, axes), start, unbounded(len(origin))
        )
        covariance, identified = invert_information(information)

        def unsorted(point: np.ndarray) -> dict[str, np.ndarray]:
            model = problem.model(space.unpack(origin + axes @ point))
            covariances = model.covariances * self._scale**2
            msd = msd_from_covariances(covariances, max(problem.width, 2))
            return {
                "covariances": covariances,
                "msd": self.n_dims_ * msd[:, : problem.width],
                "diffusion": (msd[:, 1] - msd[:, 0]) / (2 * self.lag_time_),
                "weights": model.weights,
                "transmat": model.transmat,
            }

        values, errors = unsorted(best.parameters), propagate(unsorted, best.parameters, covariance)
        order = np.argsort(values["diffusion"], kind="stable")
        for results in (values, errors):
            results.update({name: result[order] for name, result in results.items()})
            results["transmat"] = results["transmat"][:, order]
        self._set_results(values, errors)
        self.n_parameters_ = problem.n_parameters(self.n_components_)
        self.log_likelihood_ = best.value + problem.log_jacobian
        self.converged_, self.n_iter_ = best.converged, best.n_iter
        warn_unless_identified(bool(identified) or self.chain)  # a rate of 0 is no fault

    def _store_transitions(self, counts: np.ndarray) -> None:
        totals = counts.sum(axis=1, keepdims=True)
        self.transmat_ = np.divide(counts, totals, out=np.eye(len(counts)), where=totals > 0)
        variances = self.transmat_ * (1 - self.transmat_) / np.maximum(totals, 1)
        self.transmat_stderr_ = np.sqrt(variances)

    def _model(self) -> ToeplitzMixture:
        check_is_fitted(self)
        transmat = self.transmat_ if self.chain else np.tile(self.weights_, (len(self.weights_), 1))
        covariances = self.covariances_ / self._scale**2
        return ToeplitzMixture(covariances, self.weights_, np.ascontiguousarray(transmat))

    @property
    def _labels_steps(self) -> bool:  # type: ignore[override]
        return self.bin_size_ is not None

    def _layout(self, X: Any) -> tuple[ToeplitzMixture, int | None, int]:
        model = self._model()
        if _bin_size_of(X, self.bin_size_) != self.bin_size_:
            raise ValueError("The model was fitted to whole tracks, but these are binned.")
        return model, self.bin_size_, self._stride

    def predict_proba(self, X: Any) -> np.ndarray | Ragged:
        """Return the state probabilities of each track or, with bins, of each of its steps."""
        layout = self._layout(X)
        apply = self._apply_to_steps if self._labels_steps else self._apply
        return apply(X, _posteriors, *layout)

    def predict(self, X: Any) -> np.ndarray | Ragged:
        """Return the most probable state of each track or, with bins, of each of its steps."""
        shares = self.predict_proba(X)
        if isinstance(shares, Ragged):
            return shares.with_values(shares.values.argmax(axis=1))
        return shares.argmax(axis=1)

    def score_samples(self, X: Any) -> np.ndarray:
        """Return the log density of each track's displacements; 0 for a one-point track."""
        return self._apply(X, _scores, *self._layout(X))

    def estimate_states(self, X: Any, blur: float = 1 / 6) -> pd.DataFrame:
        """Name each state's mode of motion, by fitting every mode to its tracks or bins.

        Parameters
        ----------
        X : Trajectories, list of arrays or array
            Tracks, usually the fitted ones.
        blur : float, default=1/6

        Returns
        -------
        DataFrame
            A row per state: the ``mode`` with the lowest BIC, its parameters as in
            ``DiffusionMLE``, and ``bic_<mode>`` relative to it. The standard errors take the
            states as known.
        """
        layout, settings = self._layout(X), Settings(check_blur(blur), None, self._scales)
        steps = self._measured(X).transform(StepChunk.of, self._recipe)
        by_state = steps.transform(_blocks_by_state, *layout)
        rows: list[dict[str, Any]] = []
        for state in range(self.n_components_):
            blocks = by_state.transform(list.__getitem__, state)
            n_steps = blocks.sum(_weighted_steps)
            if n_steps < 1:
                rows.append({"mode": "undetermined"})
                continue
            fits = {name: fit_blocks(blocks, MODES[name], settings) for name in DEFAULT_MODES}
            bics = {
                name: selection.bic(fit.log_likelihood, MODES[name].n_parameters, n_steps)
                for name, fit in fits.items()
            }
            chosen = min(bics, key=bics.__getitem__)
            row: dict[str, Any] = {"mode": chosen}
            for name, value in fits[chosen].values.items():
                row |= {name: value, f"{name}_stderr": fits[chosen].errors[name]}
            rows.append(row | {f"bic_{name}": bic - bics[chosen] for name, bic in bics.items()})
        table = pd.DataFrame(rows).rename_axis("state")
        table = table[sorted(table, key=lambda name: name.startswith("bic_"))]
        table.attrs["units"] = self.units_._asdict()
        return table

    def summary(self) -> pd.DataFrame:
        """Return a row per state with its apparent D and its fraction."""
        check_is_fitted(self)
        fraction = "fraction of tracks" if self.bin_size_ is None else "fraction of bins"
        columns = [replace(DIFFUSION, label="apparent D"), replace(WEIGHTS, label=fraction)]
        return self._summary(columns, "state")

    def sample(
        self, n_tracks: int = 100, n_points: Any = 20, *, like: Any = None, random_state: Any = None
    ) -> tuple[Trajectories, np.ndarray | Ragged]:
        """Simulate tracks from the fitted model; return them and their states, as ``predict`` does.

        The arguments are those of ``simulate.make_tracks``. Each copy of a track in ``like`` starts
        in a state drawn from that track's posterior, since lengths often depend on the state.
        """
        model, (_, length_unit, dt) = self._model(), self._source
        template = None if like is None else as_tracks(like, reset=False)
        weights = model.weights if like is None else self.predict_proba(like)
        if isinstance(weights, Ragged):
            weights = first_rows(weights, model.weights)
        tracks, states = make_moving_average_tracks(
            (self.covariances_, weights, model.transmat),
            self.bin_size_,
            self._stride,
            (n_tracks, n_points, template),
            self.n_dims_,
            random_state,
        )
        return tracks._replace(dt=dt, length_unit=length_unit), states


def _bin_size_of(X: Any, own: int | None) -> int | None:
    marked = X.bin_size if isinstance(X, Steps) else None
    if None not in (marked, own) and marked != own:
        raise ValueError(f"bin_size={own} conflicts with the TrackBinner's {marked}.")
    return own or marked


def _scores(chunk: StepChunk, model: ToeplitzMixture, *layout: Any) -> np.ndarray:
    return chunk.in_data_units(BandedChunk.of(chunk, *layout).run(model)[0].log_likelihoods)


def _posteriors(
    chunk: StepChunk, model: ToeplitzMixture, bin_size: int | None, stride: int
) -> np.ndarray | Ragged:
    banded = BandedChunk.of(chunk, bin_size, stride)
    posteriors = banded.run(model)[0].posteriors.T
    if bin_size is not None:
        return banded.pieces.per_step(posteriors)
    shares = np.tile(model.weights, (len(chunk.weights), 1))
    shares[chunk.lengths > 0] = posteriors
    return shares


def _count_transitions(chunk: BandedChunk, model: ToeplitzMixture) -> np.ndarray:
    states, n_states = chunk.run(model)[0].posteriors.argmax(axis=0), len(model.weights)
    owners = np.repeat(np.arange(len(chunk.weights)), chunk.pieces.counts)
    weights = chunk.weights[owners[1:]] * (np.diff(owners) == 0)
    pairs = states[:-1] * n_states + states[1:]
    return np.bincount(pairs, weights, n_states**2).reshape(n_states, n_states).astype(float)


def _blocks_by_state(chunk: StepChunk, model: ToeplitzMixture, *layout: Any) -> list[StepChunk]:
    banded = BandedChunk.of(chunk, *layout)
    pieces, posteriors = banded.pieces.chunk, banded.run(model)[0].posteriors
    weighted = (replace(pieces, weights=pieces.weights * p * (p > 1e-3)) for p in posteriors)
    return [condensed(blocks_of(state, list(MODES.values())).chunk) for state in weighted]


def _weighted_steps(chunk: StepChunk) -> float:
    return chunk.weights @ chunk.lengths
