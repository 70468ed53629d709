"""Where traces are cut, against simulations whose bleaching times are known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skdiffusion.io.bleaching import find_life
from tests.io.camera import camera_trace


@pytest.fixture
def random():
    return np.random.default_rng(0)


def switches(paths):
    counts = np.zeros((2, 2))
    for states in paths:
        np.add.at(counts, (states[:-1], states[1:]), 1)
    return counts


@pytest.mark.parametrize("noise", [0.03, 0.07, 0.12])
@pytest.mark.parametrize(("leakage", "n_channels"), [(0, 2), (0.08, 2), (0.2, 3)])
def test_cuts_are_within_two_frames_and_keep_the_kinetics(noise, leakage, n_channels, random):
    errors, true, kept = [], [], []
    for lives in random.exponential(300, (1000, 2)):
        channels, states = camera_trace(random, 400, (0.3, 0.7), noise, *lives, leakage)
        n_frames, n_true = find_life(*channels.T[:n_channels]).n_frames, int(min(*lives, 400))
        errors.append(n_frames - n_true)
        true.append(states[:n_true])
        kept.append(np.where(np.arange(400) < n_true, states, 0)[:n_frames])  # dark looks low
    assert np.mean(np.abs(errors) <= 2) >= 0.97
    assert_allclose(switches(kept), switches(true), rtol=0.02)


@pytest.mark.parametrize("dye", ["donor", "acceptor"])
@pytest.mark.parametrize("n_dark", [1, 2, 5])
def test_short_dark_tails(dye, n_dark, random):
    life = {f"{dye}_life": 200 - n_dark}
    traces = [camera_trace(random, 200, noise=0.04, **life)[0] for _ in range(100)]
    lives = [find_life(*channels.T[:2]) for channels in traces]
    assert sum(life[:2] == (199 - n_dark, dye) for life in lives) >= 95


@pytest.mark.parametrize("low", [0.15, 0.2, 0.25])
@pytest.mark.parametrize("noise", [0.03, 0.1])
@pytest.mark.parametrize("before", [None, (0.7, 0.7)])
def test_ending_in_a_low_state_is_no_bleaching(low, noise, before, random):
    ends = []
    for length in random.integers(1, 200, 200):
        head = camera_trace(random, 150, before or (low, 0.7), noise)[0]
        tail = camera_trace(random, length, (low, low), noise)[0]
        ends.append(find_life(*np.vstack([head, tail]).T[:2]).end)
    assert ends.count("nothing") >= (184 if (low, noise) == (0.15, 0.1) else 192)  # 96% at worst


def test_a_state_at_zero_that_is_left_again_is_no_bleaching(random):
    stays = [((0.7, 0.7), 50), ((0.02, 0.02), 80), ((0.7, 0.7), 50), ((0.02, 0.02), 30)]
    channels = np.vstack([camera_trace(random, n, levels, 0.02)[0] for levels, n in stays])
    channels[-30:] = channels[60:90]
    assert find_life(*channels.T[:2]).end == "nothing"


def test_the_acceptors_own_laser_decides(random):
    channels = camera_trace(random, 200, (0.02, 0.02))[0]
    assert find_life(*channels.T[:2]).end == "donor-only"
    assert find_life(*channels.T).end == "nothing"
    channels = camera_trace(random, 200, acceptor_life=0, leakage=0.2)[0]
    assert find_life(*channels.T).end == "donor-only"
    donor, acceptor, _ = camera_trace(random, 200)[0].T
    assert find_life(donor, acceptor, random.normal(size=200)).end == "nothing"  # it was off


def test_blinks_and_fading_are_no_bleaching(random):
    channels = camera_trace(random, 400, noise=0.03)[0] * np.linspace(1, 0.4, 400)[:, None]
    channels[100:130] = random.normal(0, 30, (30, 3))
    assert find_life(*channels.T[:2]).end == "nothing"


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_the_unit_does_not_matter(unit, random):
    channels = camera_trace(random, noise=0.03, donor_life=300, acceptor_life=100)[0]
    assert find_life(*unit * channels.T[:2]) == (99, "acceptor", 299)
    assert find_life(*unit * channels.T[:2, 310:]).end == "dark"
    assert find_life(*np.zeros((2, 20))).end == "dark"
