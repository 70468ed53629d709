import numpy as np
import pytest
from numpy.testing import assert_allclose

import skdiffusion as sd
from skdiffusion import FileFormatError, read_tracks
from tests.io import files
from tests.io.files import TEXTS, TRACKMATE, TRACKS


@pytest.fixture
def read(tmp_path):
    def read(text, **arguments):
        (tmp_path / "data").write_text(text, encoding="utf-8")
        return read_tracks(tmp_path / "data", **arguments)

    return read


def assert_holds_the_tracks(X):
    assert X.lengths.tolist() == [3, 2]
    assert_allclose(np.column_stack([X.frames.values, X.values]), np.vstack(TRACKS))


@pytest.mark.parametrize("name", TEXTS)
def test_text_formats(name, read):
    text, arguments, expected = TEXTS[name]
    X = read(text, **arguments)
    assert_holds_the_tracks(X)
    assert (X.provenance[0].format, X.length_unit, X.dt) == expected
    assert X.left_out == {}


@pytest.mark.parametrize("write", [files.write_mat, files.write_mat73])
def test_mat_files(write, tmp_path):
    path = tmp_path / "data.mat"
    for variables, expected in ((files.SPOT_ON, ("µm", 0.5)), (files.U_TRACK, (None, None))):
        write(path, variables)
        assert_holds_the_tracks(X := read_tracks(path))
        assert (X.length_unit, X.dt, X.left_out) == (*expected, {})
    write(path, files.CELLS)
    assert read_tracks(path).frames.values.tolist() == [0, 1, 3, 0, 1]


def test_ambiguous_mat_files_name_the_argument(tmp_path):
    wide = [np.arange(12.0).reshape(3, 4)]
    files.write_mat(path := tmp_path / "data.mat", {"a": wide, "b": wide})
    with pytest.raises(FileFormatError, match="variable="):
        read_tracks(path)
    with pytest.raises(FileFormatError, match="n_dims="):
        read_tracks(path, variable="b")
    assert read_tracks(path, variable="b", n_dims=3).n_dims == 3


def test_compound_u_track_tracks_are_cut(tmp_path):
    rows = np.ones((2, 3, 8)) * np.arange(3)[:, None]
    rows[1, 0] = np.nan
    events = np.array([[5, 1, 1, np.nan], [6, 1, 2, 1], [7, 2, 1, np.nan], [7, 2, 2, np.nan]])
    compound = {"tracksCoordAmpCG": [rows.reshape(2, -1)], "seqOfEvents": [events]}
    files.write_mat(tmp_path / "data.mat", {"tracksFinal": compound})
    X = read_tracks(tmp_path / "data.mat")
    assert [frames.tolist() for frames in X.frames] == [[5, 6, 7], [6, 7]]
    assert X.left_out == {"links at splits and merges": 1}


def test_model_xml_keeps_every_link_of_the_kept_tracks_once(read):
    frames = [0, 1, 2, 2, 3, 4, 0, 1, 0]
    split_and_merge = [(0, 1), (1, 2), (3, 1), (2, 4), (3, 4), (4, 5)]
    X = read(
        files.model_xml(
            [(f, n, 2 * n) for n, f in enumerate(frames)],
            [(4, split_and_merge), (9, [(6, 7)])],
            [4],
        )
    )
    assert sorted(track[:, 0].tolist() for track in X) == [[0, 1], [1, 2, 4], [1, 3, 4], [4, 5]]
    assert X.ids.tolist() == ["4/1", "4/2", "4/3", "4/4"]
    assert X.left_out == {"hidden tracks": 1, "spots in hidden tracks": 2, "spots in no track": 1}


def test_untracked_and_hidden_spots_are_counted(read):
    rows = ["0,true,0,1,1", "0,true,1,2,2", ",,1,3,3", "None,,2,3,3", "-1,,3,3,3", "1,false,0,1,1"]
    X = read("\n".join(["TRACK_ID,TRACK_VISIBLE,FRAME,POSITION_X,POSITION_Y", *rows]))
    assert X.left_out == {"spots in no track": 3, "spots in hidden tracks": 1}
    assert X.lengths.tolist() == [2]


def test_ids_are_kept(read):
    ids = [3, "007", 17, 2**60 + 1, "1.10", "=1+1", "a"]
    X = read("track,frame,x\n" + "".join(f"{name},0,{n}\n" for n, name in enumerate(ids)))
    assert X.ids.tolist() == ids


def test_calibration(read):
    with pytest.raises(FileFormatError, match="scale them twice"):
        read(TRACKMATE, pixel_size=0.1)
    with pytest.warns(UserWarning, match="replaces the file's frame interval"):
        assert read(TRACKMATE, dt=0.1).dt == 0.1
    pixels = TRACKMATE.replace("µm", "pixel").replace("sec", "frame")
    assert (read(pixels).length_unit, read(pixels).dt) == ("pixel", None)
    quot = read(TEXTS["quot"][0], pixel_size=2)
    assert (quot.length_unit, quot[0][0].tolist(), quot.errors[0][0].tolist()) == (
        "µm",
        [3, 4.5],
        [0.2, 0.4],
    )


@pytest.mark.parametrize("has_frames", [True, False])
def test_interval_survives_rounded_times(has_frames, read):
    frames = np.flatnonzero(np.random.default_rng(0).random(3000) > 0.1)
    rows = "".join(f"1,{f},{f * 0.00748:.3f},{f % 7}\n" for f in frames)
    X = read(f"track,{'frame' if has_frames else 'other'},t [s],x\n{rows}")
    assert X.dt == 0.00748
    assert X.frames[0].tolist() == frames.tolist()


def test_tracks_of_several_files_stay_apart(tmp_path):
    for name in "ab":
        (tmp_path / f"{name}.csv").write_text(TRACKMATE, encoding="utf-8")
    X = read_tracks(tmp_path)
    assert X.ids.tolist() == ["a.csv:0", "a.csv:1", "b.csv:0", "b.csv:1"]
    assert X[[3]].sources.tolist() == [str(tmp_path / "b.csv")]
    with pytest.raises(ValueError, match="twice"):
        read_tracks([tmp_path, tmp_path / "a.csv"])
    (tmp_path / "c.csv").write_text(TEXTS["saspt"][0])
    with pytest.raises(FileFormatError, match=r"c\.csv: Cannot pool"):
        read_tracks(tmp_path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("Dear colleague,\nhere are the tracks.\n", "No table of numbers"),
        ("track,frame,x\n", "no rows of numbers"),
        ("1,2,3.5,4.5\n", "no header.*columns="),
        ("track,x,y\n1,2,3\n", "No column for frame.*columns="),
        ("track,frame,x\n1,0,1\n1,1,2\n1,1,3\n", "Track 1 .* frame 1.*duplicates="),
        ("track,frame,x\n1,0,1\n1,1,#REF!\n", "Line 3 has '#REF!' in column 'x'"),
        ("track,frame,x\n1,0,1\n1,,2\n", "Line 3 has no number in column 'frame'"),
        ("track,frame,x\n1,0,1\ntrack,frame,x\n2,0,1\n", "pasted together"),
        ("track,frame,x,y\n1,0,1,2\n1,1,1,5,2\n", "Line 3 has more than"),
        ("track,frame,x,y\n1,0,1.5,2\n1,1,1.", "cut short"),
        ("track;frame;x\n1;0;1,234\n", "decimals or thousands.*decimal="),
        ("track,frame,x\n,0,1\n", "no tracks in it .1 spots in no track"),
        ("track,t,x\n1,0,1\n1,1,1\n1,2.5,2\n1,2.5,3\n", "more than one point at time 2.5"),
        ("frame,x,y\n0,1,2\n0,5,7\n1,1,2\n", "link them first"),
        ("id,frame,x [nm],y [nm]\n1,0,1,2\n2,0,5,7\n3,1,1,2\n", "link them first"),
        ("x,y,photons\n1.5,2,300\n", "link them first"),
        ("TRACK_ID,SPOT_SOURCE_ID,EDGE_TIME\n1,2,3\n", "table of edges"),
        ("TRACK_ID,TRACK_DURATION,TRACK_X_LOCATION\n1,2,3\n", "table of tracks"),
        ("1 0 9 0\n2 10 20 1\n3 10 15 1\n", "lineage.*table of positions"),
        ("label,begin,end,parent\n1,0,9,0\n", "lineage.*table of positions"),
        ("track,frame,x [nm],y [um]\n1,0,1,1\n", "different units"),
        ("TRACK_ID,NUMBER_SPOTS,TRACK_DURATION\n1,2,3\n", "table of spots"),
        ("PK\x03\x04 a workbook", "workbook or archive is damaged"),
        ("<html><body/></html>", "neither a TrackMate"),
        (TEXTS["isbi"][0][:150], "damaged or cut short"),
        (TEXTS["isbi"][0].replace("1.5", "1,5"), "decimal point as x"),
        ('<!DOCTYPE r [<!ENTITY a "1">]><Tracks>&a;</Tracks>', "entities"),
        ("<a>" * 100, "limit of 64"),
        ("1," * 6000, "limit of 5000"),
        ("x" * 2**21, "limit of 1048576"),
    ],
    ids=lambda value: value[:25],
)
def test_refusals_name_the_cause(text, message, read):
    with pytest.raises(FileFormatError, match=message):
        read(text)


# tracks, points, one-point tracks, gaps, longest track, arguments
SAMPLES = {
    "trackmate_csv_v7/gemspa_trackmate_tracks.csv": (580, 7730, 0, 0, 34),
    "trackmate_csv_v7/rlnek_spots_cut.csv": (6, 7922, 0, 8, 2400),
    "trackmate_csv_old/extrack_example_tracks.csv": (157, 684, 2, 45, 45),
    "trackmate_tracks_xml/extrack_AV51_488_60nm_50laser_3.xml": (2321, 20930, 0, 479, 646),
    "trackmate_tracks_xml/extrack_example_tracks.xml": (176, 799, 0, 53, 45),
    "isbi_xml/stracking_FakeTracks_ISBI.xml": (6, 156, 0, 1, 50),
    "trackpy/bulk_water_drift_subtracted_all.csv": (1059, 77922, 52, 5780, 300),
    "trackpy/bulk_water_linked_first60.csv": (60, 8626, 0, 335, 300),
    "trackpy/bulk_water_subtract_drift_default_to_csv_first10.csv": (10, 1489, 0, 36, 300),
    "trackpy/trackpy_reproduce_v0.3.1.csv": (412, 1881, 0, 0, 5),
    "quot_saspt/u2os_ht_nls_region_0_7ms_trajs.csv": (2387, 3907, 2003, 0, 105),
    "quot_saspt/saspt_sample_tracks.csv": (1000, 5071, 0, 0, 106),
    "spoton_mat/anders_Sox2.mat": (4221, 9102, 2465, 0, 28),
    "spoton_csv/standard_csv.csv": (3151, 9383, 1598, 0, 48),
    "evalspt/evalSPT_cut.txt": (500, 3357, 249, 0, 198, {"format": "evalspt"}),
    "extrack/tracks.csv": (891, 9823, 0, 0, 59),
    "mosaic/spoton_MOSAIC.csv": (643, 1957, 0, 785, 56),
    "mosaic/gemspa_Mosaic_Results.csv": (455, 4002, 0, 0, 34),
    "utrack_mat/spoton_utrack.mat": (16, 35, 7, 0, 8),
    "cell_array_mat/vbspt_testdata.mat": (500, 5563, 0, 0, 53, {"n_dims": 2}),
    "cell_array_mat/pemv2_my_simulation.mat": (1000, 60000, 0, 0, 60),
    "swift/Fab_CS5_cell02_cut.tracked.csv": (100, 839, 53, 0, 179),
    "trc/sdt_B-1_000__tracks.trc": (41, 274, 0, 1, 19, {"format": "trc"}),
    "imaris/eNK_Control_Position_cut.csv": (60, 1617, 0, 0, 197),
    "andi/andi2_trajs_exp_1_fov_0.csv": (19, 2520, 0, 0, 200),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_public_files(name, samples):
    X = read_tracks(samples / name, **dict(*SAMPLES[name][5:]))
    gaps = (sd.Increments().fit_transform(X).durations.values > 1).sum()
    assert (len(X), len(X.values), sum(X.lengths == 1), gaps, X.lengths.max()) == SAMPLES[name][:5]
    assert X.n_dims == 2
    assert X.left_out == ({"spots in no track": 398} if "_old" in name else {})


@pytest.mark.parametrize(
    ("name", "n_tracks", "n_spots", "n_dims", "dt"),
    [("FakeTracks", 2, 84, 2, 1), ("Celegans_3D", 4, 87, 3, 120)],
)
def test_public_branching_files(name, n_tracks, n_spots, n_dims, dt, samples):
    X = read_tracks(samples / f"trackmate_model_xml/pycellin_{name}.xml")
    assert sum(X.lengths - 1) == n_spots - n_tracks  # a tree has one link fewer than spots
    assert len(np.unique(np.column_stack([X.frames.values, X.values]), axis=0)) == n_spots
    assert (X.n_dims, X.dt) == (n_dims, dt)


# tracks, points, dimensions, unit, whether the times are uneven, arguments
MORE_SAMPLES = {
    "cells/nls_u2os": (50501, 96783, 2, None, False),
    "minflux/minflux_dppe.npy": (37, 1921, 2, "µm", True),
    "minflux/pyminflux_3D.csv": (651, 12422, 3, "µm", True),
    "minflux/minflux_npc.txt": (962, 10268, 3, "µm", True, {"columns": ["track", "time", *"xyz"]}),
    "minflux/DOPC_FLOW_PL20.npz": (325, 39176, 2, "µm", True),
    "matrix_mat/smaug.mat": (
        1500,
        15415,
        2,
        None,
        False,
        {"columns": ["track", "frame", "movie", *"xy"]},
    ),
    "matrix_mat/nobias.mat": (300, 30300, 2, None, False),
    "matrix_mat/dcmss_utrack.mat": (1, 250, 2, None, False),
    "other_tables/tramway_traj.txt": (400, 2358, 2, "µm", False, {"format": "trxyt"}),
    "other_tables/trait2d_track1.csv": (1, 1000, 2, None, False),
    "other_tables/dom_cut.csv": (361, 1499, 2, "µm", False),
    "picasso/picasso_picked.hdf5": (9, 2378, 2, "pixel", False),
}


@pytest.mark.filterwarnings("error::skdiffusion.DataWarning")
@pytest.mark.parametrize("name", MORE_SAMPLES)
def test_more_public_files(name, samples):
    X = read_tracks(samples / name, **dict(*MORE_SAMPLES[name][5:]))
    found = len(X), len(X.values), X.n_dims, X.length_unit, X.has_uneven_times
    assert found == MORE_SAMPLES[name][:5]


def test_a_public_workbook_whose_tracker_filled_gaps(samples):
    with pytest.warns(sd.DataWarning, match="straight lines"):
        X = read_tracks(samples / "other_tables/Gcount1.xlsx")
    assert (len(X), len(X.values), X.left_out) == (273, 13455 - 283, {"interpolated points": 283})


@pytest.mark.parametrize(
    ("name", "advice"), [("oni_locs", "link them first"), ("trackmate_edges_cut", "table of edges")]
)
def test_public_files_without_tracks(name, advice, samples):
    with pytest.raises(FileFormatError, match=advice):
        read_tracks(samples / f"other_tables/{name}.csv")


def test_rows_out_of_order_are_sorted(samples):
    steps = sd.Increments().fit_transform(read_tracks(samples / next(iter(SAMPLES))))
    assert (steps.values**2).sum(axis=1).mean() == pytest.approx(0.006413, rel=1e-3)


def test_errors_that_cannot_be_converted_are_left_out_with_a_note(tmp_path):
    (path := tmp_path / "spots.csv").write_text(
        "frame,x,y,uncertainty [nm],seg.id,track.id\n0,1,2,30,1,1\n1,2,3,30,1,1\n"
    )
    tracks = sd.read_tracks(path)
    assert tracks.errors is None
    assert "errors in 'uncertainty [nm]' were left out" in tracks.provenance[0].notes[0]
