import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skdiffusion import Ragged

entries = st.lists(st.lists(st.integers(0, 3), max_size=5), min_size=1, max_size=8)


def as_lists(ragged):
    return [entry.tolist() for entry in ragged]


@given(entries, st.data())
def test_indexing_agrees_with_lists(lists, data):
    ragged = Ragged(lists)
    chosen = data.draw(st.lists(st.integers(-len(lists), len(lists) - 1), max_size=10))
    part = data.draw(st.slices(len(lists)))
    assert as_lists(ragged[chosen]) == as_lists(ragged[chosen, ...]) == [lists[i] for i in chosen]
    assert as_lists(ragged[part]) == lists[part]
    assert as_lists(ragged[ragged.lengths > 1]) == [item for item in lists if len(item) > 1]
    assert as_lists(np.concatenate([ragged, ragged[part]])) == lists + lists[part]
    assert ragged.sums().tolist() == [sum(item) for item in lists]


def test_runs_end_with_their_entries():
    assert Ragged([[1, 1, 2], [], [2, 2]]).run_starts().tolist() == [0, 2, 3]


def test_stays_read_only_through_pickling():
    copy = pickle.loads(pickle.dumps(Ragged([[1.0], [2.0, 3.0]])))
    with pytest.raises(ValueError, match="read-only"):
        copy[1][0] = 0


def test_is_an_array_only_if_rectangular():
    assert np.asarray(Ragged([[1, 2], [3, 4]])).shape == (2, 2)
    with pytest.raises(ValueError, match="no rectangular array"):
        np.asarray(Ragged([[1, 2], [3]]))
    with pytest.raises(IndexError):
        Ragged([[1]])[1]
