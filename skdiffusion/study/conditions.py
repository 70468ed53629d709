"""Whether a treatment changed how molecules move."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from skdiffusion.containers.checks import check_count, check_positive
from skdiffusion.containers.notices import DataWarning, ModelWarning, warn
from skdiffusion.containers.units import MICROMETRE, Units
from skdiffusion.runtime.progress import progress
from skdiffusion.runtime.threads import Threads
from skdiffusion.study.bands import LEAST_FREE, free_diffusion, population_fractions, valleys
from skdiffusion.study.cells import BOUND_BELOW, CellSpectra, cell_spectra, shared_grid
from skdiffusion.study.contrasts import condition_means, pairwise_tests
from skdiffusion.study.design import Cell, common_units, gather_cells, some_of
from skdiffusion.study.threshold import doubt_about

_FEW_STEPS = 100
# Conditions whose mean settings differ by more than this share were not recorded alike.
_ALIKE = 0.05


@dataclass(frozen=True, repr=False, eq=False)
class ConditionComparison:
    """The result of ``compare_conditions``, which describes its attributes."""

    cells: pd.DataFrame
    conditions: pd.DataFrame
    tests: pd.DataFrame
    spectra: pd.DataFrame
    labels: dict[str, str]
    bound_below: float
    units: Units

    def __repr__(self) -> str:
        return f"{self.conditions}\n\n{self.tests}"

    def _repr_html_(self) -> str:
        return "".join(table.to_html(index=False) for table in (self.conditions, self.tests))


def compare_conditions(
    conditions: Mapping[str, Any],
    *,
    bound_below: float | None = None,
    focal_depth: float | None = None,
    blur: float | Mapping[Any, float] = 1 / 6,
    localization_error: float | str = "fit",
    max_components: int | None = None,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> ConditionComparison:
    """Compare the bound fraction, and the D of free molecules, between conditions.

    A ``DiffusionSpectrum`` is fitted to each cell, which is a track's source. Each pair of
    conditions gets Welch's t-test over cells, or over the means of replicates if those are given.
    If both have the same replicates, the test is paired. Fewer than three get no p-value.

    Parameters
    ----------
    conditions : dict
        For each name: Trajectories, a list of them, or a dict of either by replicate. They may
        differ in frame interval but not in units. Trajectories without sources are one cell.
    bound_below : float, default=None
        Molecules with a lower D count as bound. By default 0.1 µm²/s; tracks in other units need
        a value in their own.
    focal_depth : float, default=None
        Thickness of the slab in focus, in the unit of the tracks. If given, fractions are
        corrected for the fast molecules that leave it.
    blur : float or dict, default=1/6
        Motion blur coefficient (see ``blur_coefficient``), or one by condition or by source.
    localization_error : "fit", "per_point" or float, default="fit"
        As for ``DiffusionSpectrum``.
    max_components : int, default=None
        If given, also compare the shares of at most so many populations: ranges of D, the same
        for all cells, divided at the valleys of the mean spectrum of all cells.
    n_jobs : int, default=None
        Threads; None is one and -1 is all cores. Results do not depend on it.
    verbose : bool, default=False
        Show a progress bar.

    Returns
    -------
    result
        With these attributes. The quantities are ``bound_fraction``, ``free_diffusion`` (the
        geometric mean of D above ``bound_below``) and any populations' ``fraction_0``, ...

        cells : DataFrame
            ``condition``, any ``replicate``, ``cell``, ``dt``, ``blur``, ``n_tracks``,
            ``n_steps`` and the quantities.
        conditions : DataFrame
            ``condition``, ``n_cells``, any ``n_replicates``, and each quantity's mean with
            ``_stderr`` and the 95% interval from ``_lower`` to ``_upper``.
        tests : DataFrame
            ``a``, ``b``, ``quantity``, ``difference`` (b minus a), its 95% interval from ``lower``
            to ``upper``, ``pvalue``, ``adjusted_pvalue`` (Holm's, over all rows), ``test``,
            ``unit``, ``n_a``, ``n_b``, and a ``note`` that explains a missing p-value.
        spectra : DataFrame
            The rows of ``cells``, with a column for each value of D.
        labels, bound_below, units
            Each quantity in words, the threshold, and the names of the units.

    References
    ----------
    Welch, Biometrika 34, 28 (1947). Holm, Scand. J. Stat. 6, 65 (1979).

    Examples
    --------
    >>> import skdiffusion as sd
    >>> def cell(bound, seed):
    ...     return sd.simulate.make_tracks(
    ...         200, 8, diffusion=[0.01, 3.0], weights=[bound, 1 - bound], dt=0.01,
    ...         localization_error=0.02, random_state=seed,
    ...     )[0]
    >>> control, drug = [cell(0.7, i) for i in range(4)], [cell(0.3, i) for i in range(4, 8)]
    >>> result = sd.compare_conditions({"control": control, "drug": drug})
    >>> result.conditions["bound_fraction"].round(1).tolist()
    [0.7, 0.3]
    """
    if max_components is not None:
        check_count(max_components, "max_components")
    design = gather_cells(conditions, blur)
    units = common_units(design)
    threshold = _threshold(bound_below, units)
    settings = {"focal_depth": focal_depth, "localization_error": localization_error}
    fits = _fit(design, threshold, settings, n_jobs, verbose)
    spectra = fits.occupations.reset_index(drop=True)

    rows = [(*cell[:3], cell.tracks.dt or np.nan, cell.blur) for cell in design]
    cells = pd.DataFrame(rows, columns=["condition", "replicate", "cell", "dt", "blur"])
    if design[0].replicate is None:
        del cells["replicate"]
    cells = cells.join(fits.counts.reset_index(drop=True))
    cells["bound_fraction"] = fits.fractions_below(threshold).to_numpy()
    cells["free_diffusion"] = free_diffusion(spectra, threshold)
    labels = {"bound_fraction": "bound fraction", "free_diffusion": f"free D ({units.diffusion})"}
    if max_components is not None and len(edges := valleys(spectra.mean(), max_components)):
        fractions = population_fractions(spectra, edges)
        cells = cells.join(fractions)
        labels |= dict(zip(fractions, _ranges(edges, units), strict=True))
    elif (max_components or 1) > 1:
        warn(ModelWarning("The mean spectrum has one peak, so no populations were compared."))

    tables = condition_means(cells, list(labels)), pairwise_tests(cells, list(labels))
    result = ConditionComparison(cells, *tables, spectra, labels, threshold, units)
    _warn_of_doubts(result)
    return result


def _threshold(bound_below: float | None, units: Units) -> float:
    if units == Units(MICROMETRE, "s"):
        return BOUND_BELOW if bound_below is None else check_positive(bound_below, "bound_below")
    if bound_below is None:
        raise ValueError(
            f"D would be in {units.diffusion}, where the usual threshold of {BOUND_BELOW} µm²/s "
            "means nothing. Give the pixel size and the frame interval, or a threshold for bound "
            "molecules in that unit."
        )
    warn(
        DataWarning(
            f"D and the threshold are in {units.diffusion}. The comparison holds only if all "
            "files share their pixel size and frame interval."
        )
    )
    return check_positive(bound_below, "bound_below")


def _fit(
    design: list[Cell],
    threshold: float,
    settings: dict[str, Any],
    n_jobs: int | None,
    verbose: bool,
) -> CellSpectra:
    grid = shared_grid([cell.tracks for cell in design], threshold)
    with progress("Fitting cells", len(design), verbose) as advance:

        def fit(cell: Cell) -> CellSpectra:
            spectrum = cell_spectra(cell.tracks, grid, settings | {"blur": cell.blur})
            advance()
            return spectrum

        return CellSpectra.joined(Threads(n_jobs).map(fit, design))


def _ranges(edges: np.ndarray, units: Units) -> list[str]:
    inner = [f"from {low:.2g} to {high:.2g}" for low, high in pairwise(edges)]
    ranges = [f"below {edges[0]:.2g}", *inner, f"above {edges[-1]:.2g}"]
    return [f"fraction {text} {units.diffusion}" for text in ranges]


def _warn_of_doubts(result: ConditionComparison) -> None:
    cells, tests = result.cells, result.tests
    for note, rows in tests[tests["note"] != ""].groupby("note", sort=False):
        which = [f"{result.labels[t.quantity]} of {t.b} against {t.a}" for t in rows.itertuples()]
        warn(DataWarning(note + f" This concerns {some_of(which)}." * (len(rows) < len(tests))))
    settings = cells.groupby("condition", sort=False)[["dt", "blur"]].mean()
    if (settings.max() - settings.min() > _ALIKE * settings.max()).any():
        warn(
            DataWarning(
                "The conditions differ in frame interval or exposure. The fit allows for both, "
                "but detection and linking depend on them too, and may explain a small difference."
            )
        )
    for condition, spectrum in result.spectra.groupby(cells["condition"], sort=False):
        if doubt := doubt_about(spectrum.mean(), result.bound_below, result.units.diffusion):
            warn(ModelWarning(f"{condition}: {doubt}", "bound_below"))
    if small := cells.loc[cells["n_steps"] < _FEW_STEPS, "cell"].tolist():
        warn(
            DataWarning(
                f"Cells with fewer than {_FEW_STEPS} steps have rough values, yet count as much "
                f"as the others: {some_of(small)}."
            )
        )
    if still := cells.loc[cells["free_diffusion"].isna(), "cell"].tolist():
        warn(
            DataWarning(
                f"Cells with under {LEAST_FREE:.0%} of their spectrum above the threshold have no "
                f"free D, and are left out of its tests: {some_of(still)}."
            )
        )
