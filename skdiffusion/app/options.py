"""The flags of ``skdiffusion analyze``, once they are parsed."""

from dataclasses import dataclass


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
