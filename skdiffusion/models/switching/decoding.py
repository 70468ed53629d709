"""What a fitted switching model says of each track and step."""

import numpy as np

from skdiffusion.containers.ragged import Ragged
from skdiffusion.models.filtering import decoding
from skdiffusion.models.filtering.decoding import Fitted
from skdiffusion.models.step_chunk import StepChunk
from skdiffusion.models.switching.model import SwitchingModel
from skdiffusion.models.switching.plain import chain_of, emissions_of


def _is_plain(chunk: StepChunk, fitted: Fitted[SwitchingModel]) -> bool:
    return fitted.model.is_plain(fitted.values) and not (
        chunk.is_uneven or (chunk.durations > 1).any()
    )


def switching_scores(chunk: StepChunk, fitted: Fitted[SwitchingModel]) -> np.ndarray:
    """Return each track's log density in the data's units."""
    if not _is_plain(chunk, fitted):
        return decoding.filter_scores(chunk, fitted)
    emissions = emissions_of(chunk, fitted.values["motion"])
    return chunk.in_data_units(emissions.log_likelihoods(chain_of(fitted.values)))


def step_posteriors(chunk: StepChunk, fitted: Fitted[SwitchingModel]) -> Ragged:
    """Return for each step the expected share of its time in each state."""
    if not _is_plain(chunk, fitted):
        return decoding.step_posteriors(chunk, fitted)
    emissions = emissions_of(chunk, fitted.values["motion"])
    return chunk.ragged(emissions.posteriors(chain_of(fitted.values)))


def step_states(chunk: StepChunk, fitted: Fitted[SwitchingModel], decode: str) -> Ragged:
    """Return a state for each step: its most probable one, or that on the most probable path."""
    if decode == "posterior":
        return chunk.ragged(step_posteriors(chunk, fitted).values.argmax(axis=1))
    if not _is_plain(chunk, fitted):
        return decoding.viterbi_states(chunk, fitted, last_counts=fitted.model.blur > 0)
    emissions = emissions_of(chunk, fitted.values["motion"])
    return chunk.ragged(emissions.viterbi(chain_of(fitted.values)))
