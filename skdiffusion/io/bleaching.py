"""Find the frame at which a dye of an immobilised molecule goes dark for good."""

from typing import Literal, NamedTuple

import numpy as np

# A channel is dark below this share of the level that it had.
_DARK = 0.3
_NEARBY = 30  # frames, which give that level
# Apparent efficiencies. Leakage ends and real states begin on either side of the boundary.
_BOUNDARY, _LOWEST_STATE, _CLEAR_STATE = 0.125, 0.15, 0.3
_USUAL_LEAKAGE = 0.05
# In standard errors. A step is looked for in the last frames, but light in any of them.
_SURE_STEP, _SURE_LIGHT = 3.5, 5.0
_FEWEST_TO_JUDGE = 10  # frames, to measure noise
_WINDOW = 4  # frames, to see a state


class Life(NamedTuple):
    """How long both dyes of a molecule shine."""

    #: The frames before the first dye bleaches.
    n_frames: int
    #: What ends them: "stated" by a file, or "dark" or "donor-only" from the start.
    end: Literal["nothing", "donor", "acceptor", "stated", "dark", "donor-only"]
    #: The frames before the donor bleaches.
    n_lit: int


def find_life(donor: np.ndarray, acceptor: np.ndarray, direct: np.ndarray | None = None) -> Life:
    """Judge one trace. ``direct`` is the acceptor under its own laser."""
    total = donor + acceptor
    n_lit = _whole_frames(_dark_from(total), len(total))
    if not n_lit or total[:n_lit].sum() <= 0:
        return Life(0, "dark", 0)
    ratio = _Ratio(acceptor[:n_lit], total[:n_lit])
    onset = None if direct is None else _dark_from(direct)
    # An acceptor that shines only by transfer shows that its own laser was off.
    if onset is None or (onset == 0 and ratio.mean(0, n_lit) > _CLEAR_STATE):
        n_frames = _whole_frames(_leakage_from(ratio), n_lit)
    else:
        n_frames = _whole_frames(onset, len(total))
    if n_frames < n_lit:
        return Life(n_frames, "acceptor" if n_frames else "donor-only", n_lit)
    return Life(n_lit, "donor" if n_lit < len(total) else "nothing", n_lit)


def with_usual_leakage(channels: np.ndarray, crosstalk: float) -> np.ndarray:
    """Take out of the acceptor's column as much leakage as this module does not allow for."""
    corrected = channels.copy()
    corrected[:, 1] -= max(crosstalk - _USUAL_LEAKAGE, 0) * channels[:, 0]
    return corrected


def is_leakage(colours: np.ndarray) -> bool:
    """Tell whether rows of donor and acceptor hold no more acceptor than leaks from the donor."""
    return colours[:, 1].sum() <= _BOUNDARY * colours.sum()


def _whole_frames(onset: int, length: int) -> int:
    """Stop a frame early, since the dye bleached during one."""
    return length if onset == length else max(onset - 1, 0)


def _noise(values: np.ndarray) -> float:
    """Return the standard deviation of one frame, to which a few steps add nothing."""
    changes = np.abs(np.diff(values))
    if len(changes) < 2:
        return 0.0
    return float(np.minimum(changes, 4 * np.quantile(changes, 0.6, method="lower")).mean() / 1.128)


def _falls_at(excess: np.ndarray) -> int:
    """Return the frame from which on a series is most surely below zero; its length if never."""
    sums = np.append(0, np.cumsum(excess))
    return len(excess) - int(sums[::-1].argmax())


def _dark_from(light: np.ndarray) -> int:
    """Return the first frame of the dark in which a channel ends; its length if there is none."""
    length, sums = len(light), np.cumsum(light)
    # Least squares of one level followed by zero.
    strengths = sums / np.sqrt(np.arange(1, length + 1))
    onset = int(strengths.argmax()) + 1
    noise = _noise(light) if length >= _FEWEST_TO_JUDGE else 0.0
    if strengths.max() <= _SURE_LIGHT * noise or sums[onset - 1] / onset <= noise / 2:
        return 0
    # The brightness drifts, and changes with the state: the level that counts is the last one.
    for _ in range(2):
        level = light[max(onset - _NEARBY, 0) : onset].mean()
        floor = np.clip(light[onset:].mean(), 0, _DARK * abs(level)) if onset < length else 0
        onset = _falls_at(light - (level + floor) / 2) or onset
    if onset == length:
        return length
    before, after = light[max(onset - _NEARBY, 0) : onset], light[onset:]
    error = noise * np.sqrt(1 / len(before) + 1 / len(after))
    is_sure = before.mean() - after.mean() > _SURE_STEP * error
    return onset if is_sure and after.mean() < _DARK * before.mean() else length


class _Ratio:
    """The apparent efficiency of any run of frames."""

    def __init__(self, acceptor: np.ndarray, total: np.ndarray) -> None:
        self.acceptor, self.total = acceptor / total.mean(), total / total.mean()
        self.noise = _noise(self.acceptor - _BOUNDARY * self.total)
        self._sums = np.append(0, np.cumsum(self.acceptor)), np.append(0, np.cumsum(self.total))

    def mean(self, start: int | np.ndarray, stop: int | np.ndarray) -> np.ndarray:
        acceptor, total = (sums[stop] - sums[start] for sums in self._sums)
        # Where the donor blinks there is no efficiency, which must not pass for a low one.
        is_lit = total > _DARK * (stop - start)
        return np.where(is_lit, acceptor / np.where(is_lit, total, 1), np.inf)

    def error(self, *lengths: int) -> float:
        return self.noise * np.sqrt(sum(1 / length for length in lengths))

    def falls_below(self, efficiency: float) -> int:
        return _falls_at(self.acceptor - efficiency * self.total)

    def running(self, window: int, stop: int) -> np.ndarray:
        starts = np.arange(stop - window + 1)
        return self.mean(starts, starts + window)

    def lowest_state(self, stop: int) -> float:
        """Return the efficiency with which a dark acceptor could most easily be confused."""
        if stop < _WINDOW:
            return _CLEAR_STATE
        means = self.running(_WINDOW, stop)
        lowest = np.median(means[means <= means.min() + 4 * self.error(_WINDOW)])
        return float(np.clip(lowest, _LOWEST_STATE, _CLEAR_STATE))


def _leakage_from(ratio: _Ratio) -> int:
    """Return the frame from which on the acceptor is only leakage; the length if there is none."""
    length = len(ratio.total)
    onset = ratio.falls_below((_BOUNDARY + _CLEAR_STATE) / 2)
    if onset == length:
        return length
    leakage = float(np.clip(ratio.mean(onset, length), 0, _BOUNDARY))
    onset = ratio.falls_below((leakage + ratio.lowest_state(onset)) / 2)
    # A low state that is seen for the first time just before the bleaching.
    for guess in (leakage, 0):
        later = ratio.falls_below((guess + _LOWEST_STATE) / 2)
        if onset < later < length:
            step = ratio.mean(onset, later) - ratio.mean(later, length)
            if step > _SURE_STEP * ratio.error(later - onset, length - later):
                onset = later
    if onset == length or (tail := ratio.mean(onset, length)) > _BOUNDARY:
        return length
    n_dark = length - onset
    if not onset or ratio.mean(0, onset) - tail <= _SURE_LIGHT * ratio.error(onset, n_dark):
        whole = ratio.mean(0, length)
        if whole < _LOWEST_STATE - min(_SURE_STEP * ratio.error(length), _LOWEST_STATE / 2):
            return 0
    if not onset or ratio.lowest_state(onset) - tail <= _SURE_STEP * ratio.error(n_dark):
        return length
    # What the molecule has come back from before is a state, however low.
    if _FEWEST_TO_JUDGE <= n_dark <= onset:
        earlier = ratio.running(n_dark, onset).min()
        if earlier <= tail + ratio.error(n_dark):
            return length
    return onset
