"""Simulated tracks and photons, with the truth behind them."""

from skdiffusion.simulate._fret_states import make_state_traces
from skdiffusion.simulate._landscapes import (
    make_langevin_tracks,
    make_photon_traces,
    three_well_potential,
    two_well_potential,
)
from skdiffusion.simulate._position_dependent import make_position_dependent_tracks
from skdiffusion.simulate._tracks import Truth, make_tracks

__all__ = [
    "Truth",
    "make_langevin_tracks",
    "make_photon_traces",
    "make_position_dependent_tracks",
    "make_state_traces",
    "make_tracks",
    "three_well_potential",
    "two_well_potential",
]
