"""The flags of ``skdiffusion analyze``, once they are parsed."""

from dataclasses import dataclass, field

from skdiffusion.app.selection import Selection


@dataclass(frozen=True)
class Options:
    """The choices of ``skdiffusion analyze`` that do not concern reading."""

    model: str = "auto"
    exposure: float | None = None
    localization_error: float | str = "fit"
    n_components: int | str = "auto"
    focal_depth: float | None = None
    bin_size: int | None = None
    compare: bool = True
    n_bootstrap: int = 30
    n_jobs: int | None = None
    seed: int = 0
    verbose: bool = False
    #: None leaves each of these to the analysis.
    spread: bool | None = None
    mislinks: bool | None = None
    min_gain: float | None = None
    max_components: int | None = None
    max_iter: int | None = None
    bound_below: float | None = None
    selection: Selection = field(default_factory=Selection)
