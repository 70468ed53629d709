"""Which model, and with which effects: each rival is scored on tracks that it has not seen."""

from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import pandas as pd

from skdiffusion.app.adapters import RIVALS, adapter_of
from skdiffusion.app.notes import collected
from skdiffusion.app.options import Options
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.runtime.progress import progress
from skdiffusion.runtime.threads import Threads
from skdiffusion.study.held_out import Folds, Trial, ranking

# Enough to find any state that adds ``min_gain``. All other tracks of the sample are scored.
_FITTED_STEPS = 12_000
_COLUMNS = {
    "n_components": "states",
    "n_parameters": "parameters",
    "score": "held-out score",
    "score_per_step": "held-out score per step",
    "behind": "behind the best",
    "behind_stderr": "behind the best stderr",
}


class Rival(NamedTuple):
    """A model with its effects, and how it fared."""

    options: Options
    trial: Trial
    #: The table of the search that chose its number of states, with a column ``gain`` per step.
    search: pd.DataFrame | None

    @property
    def is_eligible(self) -> bool:
        """Whether it may win."""
        return all(map(adapter_of(self.options.model).is_eligible, self.trial.fits))


@dataclass
class Comparison:
    """The rivals by name, simplest first, and their table."""

    folds: Folds
    blur: float
    min_gain: float
    rivals: dict[str, Rival] = field(default_factory=dict)
    preferred: str = ""
    #: Whether a test showed that no rival with spread could win, so that none was fitted.
    molecules_are_alike: bool = False

    def table(self) -> pd.DataFrame:
        """Return a row per rival."""
        table = self._ranking(list(self.rivals)).rename(columns=_COLUMNS)
        rivals = self.rivals.values()
        titles = [adapter_of(x.options.model).title + _effects(x.options) for x in rivals]
        table.insert(0, "description", titles)
        eligible = [rival.is_eligible for rival in rivals]
        return table.assign(eligible=eligible, preferred=table.index == self.preferred)

    def _ranking(self, names: list[str]) -> pd.DataFrame:
        trials = {name: self.rivals[name].trial for name in names}
        eligible = pd.array([self.rivals[name].is_eligible for name in names]).to_numpy(bool)
        return ranking(trials, self.folds.steps, self.min_gain, eligible | ~eligible.any())

    def best_of(self, names: list[str]) -> str:
        """Return the simplest of these that is close to the best."""
        return str(self._ranking(names)["preferred"].idxmax())

    def search(self, options: Options) -> Rival:
        """Try a rival that chooses its own number of states."""
        adapter = adapter_of(options.model)
        quick = adapter.quick_arguments if options.spread else {}
        estimator = adapter.build(options, self.blur)
        trial = self.folds.run(deepcopy(estimator).set_params(**quick) for _ in self.folds.splits)
        fitted_steps = (self.folds.tracks.lengths[self.folds.splits[0][0]] - 1).sum()
        rival = Rival(options, trial, adapter.search_table(trial.largest, fitted_steps))
        return self.refine(rival, options) if quick else rival

    def refine(self, rival: Rival, options: Options) -> Rival:
        """Try a rival that starts from another's states."""
        adapter = adapter_of(options.model)
        trial = self.folds.run(adapter.restarted(x, options, self.blur) for x in rival.trial.fits)
        return Rival(options, trial, rival.search)

    def enter(self, entrants: list[Options], n_jobs: int | None) -> None:
        """Try more rivals, and choose anew among all."""
        # The slowest start first.
        for rival in Threads(n_jobs).map(self.search, entrants[::-1])[::-1]:
            self.add(rival)
        self.preferred = self.best_of(list(self.rivals))

    def add(self, rival: Rival) -> str:
        """Enter a rival, and return its name."""
        name = rival.options.model + _effects(rival.options)
        self.rivals[name] = rival
        return name


def _effects(options: Options) -> str:
    named: dict[str, Any] = {"spread": options.spread, "mislinks": options.mislinks}
    named["loss"] = options.focal_depth
    return "".join(f" + {name}" for name, is_in in named.items() if is_in)


def compare(
    tracks: Trajectories, options: Options, blur: float, min_gain: float, with_effects: bool
) -> Comparison | None:
    """Try the three kinds of model and, ``with_effects``, then add those one by one."""
    folds = Folds.of(tracks, options.seed, _FITTED_STEPS)
    if folds is None:
        return None
    result = Comparison(folds, blur, min_gain)
    plain = replace(options, verbose=False, focal_depth=None, spread=None, mislinks=None)
    with progress("Comparing models", None, options.verbose), collected():
        entrants = [replace(plain, model=name) for name in RIVALS]
        entrants += [plain] * (not with_effects and adapter_of(options.model).competes)
        result.enter(entrants, options.n_jobs)
        # On few tracks, the test is weak and the fits that it would save are quick.
        if with_effects and options.spread is None and folds.sizes.sum() >= _FITTED_STEPS:
            best = result.rivals[result.preferred]
            adapter = adapter_of(best.options.model)
            result.molecules_are_alike = adapter.rules_out_spread(best.trial.largest, folds.tracks)
        if with_effects and options.spread is not False and not result.molecules_are_alike:
            entrants = [
                replace(x, spread=True)
                for x in entrants
                if adapter_of(x.model).takes("spread")
                and not adapter_of(x.model).unused_flags(options)
            ]
            result.enter(entrants, options.n_jobs)
        if with_effects:
            _add_effects(result, options)
    return result


def _add_effects(result: Comparison, wanted: Options) -> None:
    """Try mislinks and loss, and prefer the best rival that heeds the flags."""

    def takers(effect: str) -> list[str]:
        rivals = result.rivals.items()
        return [name for name, x in rivals if adapter_of(x.options.model).takes(effect)]

    def allowed(names: list[str], *effects: str) -> list[str]:
        """Keep the rivals that can do all that the flags ask, and have the effects asked for."""
        return [
            name
            for name in names
            if not adapter_of((own := result.rivals[name].options).model).unused_flags(wanted)
            and all(getattr(own, effect) for effect in effects if getattr(wanted, effect))
        ]

    if wanted.mislinks is not False and (names := allowed(takers("mislinks"), "spread")):
        rival = result.rivals[result.best_of(names)]
        result.add(result.refine(rival, replace(rival.options, mislinks=True)))
    if names := allowed(list(result.rivals), "spread", "mislinks"):
        result.preferred = result.best_of(names)
    rival = result.rivals[result.preferred]
    # The ends of pieces are no losses.
    if wanted.focal_depth and adapter_of(rival.options.model).fits_loss and not result.folds.is_cut:
        with_loss = replace(rival.options, focal_depth=wanted.focal_depth)
        result.preferred = result.add(result.refine(rival, with_loss))
