import operator
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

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


def draw_like(data, lists):
    elements = st.integers(1, 3)
    return [data.draw(st.lists(elements, min_size=len(item), max_size=len(item))) for item in lists]


OPERATORS = "add sub mul truediv floordiv mod pow and_ or_ xor eq ne lt le gt ge"


@given(entries.filter(any), st.data())
def test_operators_work_entry_by_entry(lists, data):
    first, second = Ragged(draw_like(data, lists)), Ragged(draw_like(data, lists))
    per_track = np.arange(1, len(lists) + 1)
    for name in OPERATORS.split():
        function = getattr(operator, name)
        expected = [function(a, b).tolist() for a, b in zip(first, second, strict=True)]
        assert (
            function(first, second).tolist() == function(first, list(second)).tolist() == expected
        )
        for number in (2, np.int64(2), np.array(2)):
            assert function(first, number).tolist() == [function(a, 2).tolist() for a in first]
            assert function(number, first).tolist() == [function(2, a).tolist() for a in first]
        assert function(first, per_track[:, None]).tolist() == [
            function(a, b).tolist() for a, b in zip(first, per_track, strict=True)
        ]


@given(entries.filter(any))
def test_functions_work_entry_by_entry(lists):
    ragged = Ragged(lists)
    for function in (
        lambda a: ~(a > 1) & (-a < 0),
        lambda a: abs(a - 2).astype(np.float32) / 3,
        lambda a: np.log1p(a).round(2),
        lambda a: np.divmod(a, 2)[1],
        lambda a: np.where(a > 1, a, -1),
        lambda a: np.isclose(np.clip(a, 1, 2), a.clip(max=2)),
    ):
        assert function(ragged).dtype == function(ragged.values).dtype
        assert as_lists(function(ragged)) == [function(entry).tolist() for entry in ragged]
    assert_array_equal(ragged[ragged > 1], ragged.values[ragged.values > 1])


@given(st.lists(st.integers(1, 4), min_size=1, max_size=6), st.integers(0, 99))
def test_reductions_agree_with_numpy(lengths, seed):
    random = np.random.default_rng(seed)
    ragged = Ragged([random.integers(3, size=(length, 3)) for length in lengths])
    for name in ("sum", "prod", "mean", "std", "var", "min", "max", "any", "all", "argmax"):
        function, method = getattr(np, name), getattr(ragged, name)
        assert method() == function(ragged) == function(ragged.values)
        assert_allclose(method(axis=1), [function(entry, axis=0) for entry in ragged])
        for result in (method(axis=-1), function(ragged, 2)):
            assert as_lists(result) == [function(entry, axis=1).tolist() for entry in ragged]
    assert_allclose(ragged.mean(axis=(0, 1)), ragged.values.mean(axis=0))


def test_rows_broadcast_against_the_last_axis():
    shares, diffusion = Ragged([[[1.0, 0.0], [0.25, 0.75]], [], [[0.5, 0.5]]]), np.array([2, 6])
    for local in (
        (shares * diffusion).sum(axis=-1),
        (diffusion * shares).sum(2),
        shares @ diffusion,
    ):
        assert local.tolist() == [[2, 5], [], [4]]
    assert shares[..., 1].tolist() == shares[:, :, 1].tolist() == [[0, 0.75], [], [0.5]]
    assert np.array_equal(shares / shares.sum(axis=-1, keepdims=True), shares)
    assert np.allclose(shares / shares.sum(axis=-1)[..., None], shares)
    assert shares.sum(axis=1).tolist() == [[1.25, 0.75], [0, 0], [0.5, 0.5]]


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (Ragged([[1], [2, 3]]), "Entry 0 has 2 rows in one and 1"),
        ([[1], [2, 3]], "Entry 0 has 2 rows in one and 1"),
        (Ragged([[1, 2]]), "2 entries and the other 1"),
        (np.arange(2), r"\(2, varying\) and \(2,\).*array\[:, None\]"),
        (np.arange(3), "with_values"),
        (Ragged([np.ones((2, 3)), np.ones((1, 3))]), r"ragged\[..., None\]"),
    ],
)
def test_operands_that_do_not_match_are_refused(other, message):
    with pytest.raises(ValueError, match=message):
        operator.eq(Ragged([[1, 2], [3]]), other)


def test_only_a_mask_has_no_truth_value():
    ragged = Ragged([[0.0, 0.0], [0.0]])
    with pytest.raises(ValueError, match="ambiguous"):
        bool(ragged == ragged + 1)
    assert not Ragged([[1]]) == 2  # noqa: SIM201
    assert ragged
    assert not ragged[:0]
    assert {ragged: 1}[ragged] == 1
    assert ragged in (None, ragged)


def test_augmented_assignment_leaves_the_original():
    original = changed = Ragged([[1, 2], [3]])
    changed += 1
    assert (original.tolist(), changed.tolist()) == ([[1, 2], [3]], [[2, 3], [4]])


@pytest.mark.parametrize(
    "function",
    [
        lambda a: a == np.ones((2, 3)),
        lambda a: np.arange(3) * a,
        lambda a: np.ones((4, 2, 3)) + a,
        lambda a: np.ones(2) @ a,
        lambda a: a @ np.ones(3),
        lambda a: np.sqrt(a)[:, -1],
        lambda a: np.sqrt(a)[1, 2],
        lambda a: np.sqrt(a)[..., 0],
        lambda a: np.sqrt(a).reshape(3, 2),
        lambda a: np.sqrt(a).mean(axis=0),
        lambda a: np.std(a, axis=1, ddof=1),
        lambda a: np.sum(a, keepdims=True),
        lambda a: np.sum(a, 0, float),
        lambda a: np.sum(a, where=np.array([True, False, True])),
        lambda a: np.add.accumulate(a, axis=1),
        lambda a: np.add(a, 1, out=np.zeros((2, 3))),
        lambda a: np.where(np.greater(a, 2)),
        lambda a: np.arange(6).reshape(2, 3)[np.greater(a, 2)],
        lambda a: np.diff(a, axis=1),
    ],
)
def test_equal_lengths_behave_as_the_rectangular_array(function):
    array = np.arange(6.0).reshape(2, 3)
    assert_array_equal(np.asarray(function(Ragged(array))), function(array), strict=True)
