"""States counted by a gamma mixture, then followed by a plain hidden Markov model."""

from typing import Any, Self

import numpy as np

from skdiffusion.containers.checks import check_count
from skdiffusion.containers.distributed import DistributedTracks
from skdiffusion.containers.notices import DataWarning, warn
from skdiffusion.containers.steps import AveragedSteps
from skdiffusion.containers.validation import as_tracks, reusable
from skdiffusion.estimators.gamma_mixture import GammaMixture
from skdiffusion.estimators.hmm_base import SwitchingEstimator
from skdiffusion.inference.selection import warn_unless_converged
from skdiffusion.models.noise import warn_of_two_point_tracks
from skdiffusion.models.populations.gamma import VALUES_PER_CHUNK
from skdiffusion.models.populations.squares import count_positive, squares_of
from skdiffusion.models.repeats import thawed
from skdiffusion.models.switching.problem import FIRST_RATE, SwitchingProblem
from skdiffusion.runtime.chunks import chunks_of
from skdiffusion.runtime.threads import one_blas_thread


class GammaMixtureHMM(SwitchingEstimator):
    """Count states with a gamma mixture of averaged squared steps, then follow them with an HMM.

    The method knows nothing of blur or localisation error, so its D is an apparent D that
    includes both. ``DiffusionHMM`` removes them. Lengths are in the unit of the tracks, times in
    seconds.

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        Number of states.
    half_width : int, default=2
        Squared steps are averaged over ``2 * half_width + 1`` frames. After a ``FrameAverager``,
        that one's window is used instead. The averages only serve to count the states.
    max_components, criterion, min_gain, n_init, max_iter, tol, random_state, n_jobs, verbose
        As for ``GammaMixture``.
    decode : {"viterbi", "posterior"}, default="viterbi"
        ``predict`` gives the most probable whole path, or each step's most probable state.
    dt : float, default=None

    Attributes
    ----------
    mixture_ : GammaMixture
        The first stage. Windows that span a switch bias its means, so prefer ``diffusion_``.
    diffusion_ : ndarray of shape (n_components,)
        Apparent D of each state from the HMM, in rising order.
    transmat_, rates_, stationary_, dwell_times_, effective_diffusion_
        As for ``DiffusionHMM``. These and ``diffusion_`` each have a ``*_stderr_`` twin.
    selection_ : DataFrame
        Every number of states that the mixture tried, with every criterion.
    n_components_, n_parameters_, log_likelihood_, converged_, n_iter_, dt_, n_dims_, units_
        As for ``DiffusionHMM``.

    References
    ----------
    Matsuda et al., Phys. Chem. Chem. Phys. 20, 24099 (2018).

    Examples
    --------
    >>> import skdiffusion as sd
    >>> X, _ = sd.simulate.make_tracks(
    ...     500, 31, diffusion=[1, 4], transmat=[[0.95, 0.05], [0.05, 0.95]], blur=0, random_state=0
    ... )
    >>> sd.GammaMixtureHMM(random_state=0).fit(X).diffusion_.round()
    array([1., 4.])
    """

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        half_width: int = 2,
        max_components: int = 6,
        criterion: str = "bic",
        min_gain: float = 0.0,
        decode: str = "viterbi",
        dt: float | None = None,
        n_init: int = 2,
        max_iter: int = 500,
        tol: float = 1e-6,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.n_components = n_components
        self.half_width = half_width
        self.max_components = max_components
        self.criterion = criterion
        self.min_gain = min_gain
        self.decode = decode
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
        return "it averages the squares of steps that all last one frame"

    def _blur(self) -> float:
        return 0.0

    @one_blas_thread
    def fit(self, X: Any, y: None = None, sample_weight: Any = None) -> Self:
        """Find the states on the averages, and their D and rates on the steps themselves.

        Parameters
        ----------
        X : Trajectories, DistributedTracks, list of arrays or array
            Tracks, or the output of a transformer.
        y : None
        sample_weight : array-like of shape (n_tracks,), default=None

        Returns
        -------
        self
        """
        half_width = check_count(self.half_width, "half_width", minimum=0)
        self._decode()
        X = reusable(X)
        chunks, survey = self._begin_fit(X, sample_weight, uses_window=self.n_components == "auto")
        if not survey.separates_noise:
            warn_of_two_point_tracks()
        window = X.half_width if isinstance(X, AveragedSteps) else half_width
        self.mixture_ = self._fit_mixture(X, sample_weight, window)
        self.selection_ = self.mixture_.selection_

        problem = SwitchingProblem(chunks, survey, self._noise(survey), 0.0)
        problem.log_jacobian = self._log_jacobian(survey)
        motion = self.mixture_.means_ / (self.n_dims_ * self._scale**2)
        arrivals = 2 * FIRST_RATE * self.mixture_.weights_.clip(min=0.01)
        start = {
            "motion": motion,
            "noise": np.zeros(()),
            "rates": np.tile(arrivals, (len(motion), 1)),
        }
        best = problem.climb(start, self.max_iter, self.tol)
        warn_unless_converged(best.converged, self.max_iter)
        self._store_maximum(problem, best)
        return self

    def _fit_mixture(self, X: Any, sample_weight: Any, half_width: int) -> GammaMixture:
        """Fit the first stage, where the tracks are."""
        tracks = X if isinstance(X, DistributedTracks) else as_tracks(X, reset=False)
        chunks = chunks_of(tracks, sample_weight, self.n_jobs, VALUES_PER_CHUNK)
        if self._was_frozen:
            chunks = chunks.transform(thawed)
        squares = chunks.transform(squares_of, half_width)
        if not squares.sum(count_positive):
            warn(
                DataWarning(
                    "No track has a gap-free run as long as the window, so the states are "
                    "counted on single steps. Lower half_width.",
                    "half_width",
                )
            )
            squares, half_width = chunks.transform(squares_of, None), 0
        shared = {name: getattr(self, name) for name in GammaMixture().get_params()}
        return GammaMixture(**shared)._fit_chunks(squares, half_width, tracks.n_dims)
