"""Pictures of conditions compared."""

from matplotlib.axes import Axes

from skdiffusion.containers.checks import check_choice
from skdiffusion.plot._style import DATA
from skdiffusion.plot.cells import cell_curves, cell_dots
from skdiffusion.study.conditions import ConditionComparison
from skdiffusion.study.contrasts import observations


def conditions(
    result: ConditionComparison, quantity: str = "bound_fraction", *, ax: Axes | None = None
) -> Axes:
    """Draw a dot per cell beside each condition's mean and 95% interval, or overlay the spectra.

    Parameters
    ----------
    result : result of ``compare_conditions``
        The means of its replicates, if it has any, are drawn as diamonds.
    quantity : str, default="bound_fraction"
        One of the quantities compared, or ``"spectrum"`` for the mean spectrum of the cells.
    ax : Axes, default=None
        Where to draw. By default a new figure.

    Returns
    -------
    Axes

    References
    ----------
    Lord et al., J. Cell Biol. 219, e202001064 (2020), on showing both cells and replicates.

    Examples
    --------
    >>> import skdiffusion as sd
    >>> cells = [
    ...     sd.simulate.make_tracks(diffusion=[0.01, 3], dt=0.01, random_state=seed)[0]
    ...     for seed in range(6)
    ... ]
    >>> result = sd.compare_conditions({"control": cells[:3], "drug": cells[3:]})
    >>> sd.plot.conditions(result).get_ylabel()
    'bound fraction'
    """
    if not isinstance(result, ConditionComparison):
        raise TypeError("Give the result of compare_conditions.")
    check_choice(quantity, "quantity", [*result.labels, "spectrum"])
    groups = dict(iter(result.cells.groupby("condition", sort=False)))
    if quantity == "spectrum":
        spectra = {name: result.spectra.loc[own.index] for name, own in groups.items()}
        labels = f"D ({result.units.diffusion})", "fraction"
        return cell_curves(spectra, result.bound_below, labels, ax)
    means = result.conditions[[quantity, f"{quantity}_lower", f"{quantity}_upper"]].to_numpy()
    values = {name: own[quantity] for name, own in groups.items()}
    ax = cell_dots(values, dict(zip(groups, means, strict=True)), result.labels[quantity], ax)
    for place, name in enumerate(groups if "replicate" in result.cells else []):
        own = observations(result.cells, name, quantity)
        ax.plot([place - 0.3] * len(own), own, "D", c=DATA, mfc="none", label=f"{name} replicates")
    if quantity == "free_diffusion":
        ax.set_ylim(0, 1.05 * ax.get_ylim()[1])
    else:
        ax.set_ylim(-0.02, 1.02)
    if len(groups) * max(len(str(name)) for name in groups) > 45:
        for text in ax.get_xticklabels():
            text.set(rotation=30, horizontalalignment="right", rotation_mode="anchor")
    return ax
