"""Tables that name their tracks in part, not at all, or in their tracker's own way."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import skdiffusion as sd
from tests.io.files import TEXTS
from tests.io.test_silent_faults import TABLE, points

pytestmark = pytest.mark.filterwarnings("error::skdiffusion.DataWarning")
IS_FIRST = TABLE.index % 20 == 0
IN_TURN = TABLE.assign(frame=TABLE.index)
ONE = IN_TURN.assign(
    **dict(zip("xy", np.random.default_rng(0).normal(size=(2, 800)).cumsum(axis=1), strict=True))
)


@pytest.fixture
def read(tmp_path):
    def read(table, name="a.csv", **options):
        (tmp_path / name).write_text(table if isinstance(table, str) else table.to_csv(index=False))
        return sd.read_tracks(tmp_path / name, **options)

    return read


def test_ids_and_cells_only_on_first_rows(read):
    rows = TABLE.assign(track=TABLE["track"] % 20, cell=TABLE["track"] // 20)
    sparse = rows.assign(**{name: rows[name].where(IS_FIRST) for name in ("track", "cell")})
    X = read(sparse)
    assert (X.lengths.tolist(), len(set(X.sources))) == ([20] * 40, 2)
    assert_allclose(X.values, read(rows).values)


def test_blanks_among_tracked_spots_are_not_filled(read):
    X = read(IN_TURN.assign(track=TABLE["track"].where(TABLE.index % 20 < 2)))
    assert X.left_out == {"spots in no track": 720}


@pytest.mark.parametrize("extra", [{}, {"id": ONE.index}, {"state": ONE.index // 100 % 2}])
def test_a_single_track_without_an_id(extra, read):
    X = read(ONE.drop(columns="track").assign(**extra)[::-1])
    assert_allclose(X[0], ONE[["x", "y"]])
    assert "single one" in X.provenance[0].notes[0]


@pytest.mark.parametrize(
    "rows",
    [TABLE, IN_TURN, ONE.assign(x=points(1)["x"].sample(frac=1, random_state=0).to_numpy(), y=0.0)],
)
def test_points_of_several_molecules_are_not_one_track(rows, read):
    with pytest.raises(sd.FileFormatError, match="link them first"):
        read(rows.drop(columns="track"))


def test_a_column_that_looks_like_ids_is_named(read):
    rows = ONE.rename(columns={"track": "Spur"})
    with pytest.raises(sd.FileFormatError, match="perhaps 'Spur'"):
        read(rows)
    assert len(read(rows, columns={"track": "Spur"})) == 40
    assert len(read(rows.assign(track=1))) == 1


def test_trxyt_is_known_by_its_suffix(read):
    rows = TABLE.assign(t=TABLE["frame"] / 50)[["track", "x", "y", "t"]]
    for index in (False, True):
        X = read(rows.to_csv(sep="\t", header=False, index=index), "a.trxyt")
        assert (len(X), X.dt, X.length_unit) == (40, 0.02, "µm")
        assert_allclose(X.values, rows[["x", "y"]])
    assert_allclose(read(rows[["t", "y", "x", "track"]], "a.trxyt").values, X.values)
    with pytest.raises(sd.FileFormatError, match="5 columns"):
        read(rows.assign(z=1).to_csv(header=False, index=False), "a.trxyt")


@pytest.mark.parametrize("flag", ["1.0", "True"])
def test_points_that_btrack_made_up_are_left_out(flag, read):
    X = read(TEXTS["btrack"][0] + f"1.0 3.0 9.0 9.0 0.0 1.0 1.0 {flag}\n")
    assert (X.lengths.tolist(), X.left_out) == ([3, 2], {"points that the tracker made up": 1})


def test_dom_is_read_in_nm_unless_a_pixel_size_is_given(read):
    assert_allclose(read(TEXTS["dom"][0]).errors[0][0], [0.01, 0.02])
    assert_allclose(read(TEXTS["dom"][0], pixel_size=2)[0][0], [4.5, 3])


def test_cellprofiler_keeps_wells_apart(read):
    rows = IN_TURN.assign(track=TABLE["track"] % 20 + 1, Metadata_Well=TABLE["track"] // 20)
    names = [
        "Spots_TrackObjects_Label",
        "ImageNumber",
        *(f"Spots_AreaShape_Center_{a}" for a in "XY"),
    ]
    X = read(rows.set_axis([*names, "Metadata_Well"], axis=1))
    assert (X.lengths.tolist(), len(set(X.sources))) == ([20] * 40, 2)
