"""Ordinary files that could give a wrong number in silence. Each remedy is followed to the end."""

import warnings

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import skdiffusion as sd
from skdiffusion.app.cli import main
from skdiffusion.simulate import make_tracks

pytestmark = pytest.mark.filterwarnings("error::skdiffusion.DataWarning")
DT = 0.02
MICRONS = {"x": "x [um]", "y": "y [um]", "z": "z [um]"}


def points(seed=0, n_dims=2, diffusion=0.5, count=40):
    X = make_tracks(
        count,
        20,
        diffusion=diffusion,
        localization_error=0.02,
        dt=DT,
        n_dims=n_dims,
        random_state=seed,
    )[0]
    table = X.to_dataframe()
    table.attrs.clear()
    table[list("xyz"[:n_dims])] += np.random.default_rng(seed).uniform(5, 30, (count, 1))[
        table["track"]
    ]
    return table.assign(frame=table["frame"] + 3 * table["track"])


TABLE = points()
TRUE = sd.DiffusionMLE().fit(sd.Trajectories.from_dataframe(TABLE, dt=DT)).diffusion_


@pytest.fixture
def save(tmp_path):
    def save(content, name="tracks.csv", **options):
        if not isinstance(content, str):
            content = content.to_csv(index=False, **options)
        (tmp_path / name).write_text(content, encoding="utf-8")
        return tmp_path / name

    return save


def in_microns(table=TABLE):
    return table.rename(columns=MICRONS)


def assert_right(X, expected=TRUE, rel=0.01):
    assert sd.DiffusionMLE().fit(X).diffusion_ == pytest.approx(expected, rel=rel)


def warned(words, function, *args, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(*args, **options)
    assert any(words in str(item.message) for item in caught), [str(x.message) for x in caught]
    return result


def model_xml(table, units='spatialunits="micron" timeunits="sec"', image=""):
    spots = "".join(
        f'<Spot ID="{n}" FRAME="{row.frame}" POSITION_T="{row.frame * DT}" POSITION_X="{row.x}" '
        f'POSITION_Y="{row.y}"/>'
        for n, row in enumerate(table.itertuples())
    )
    tracks = "".join(
        f'<Track TRACK_ID="{track}">'
        + "".join(f'<Edge SPOT_SOURCE_ID="{n}" SPOT_TARGET_ID="{n + 1}"/>' for n in rows[:-1])
        + "</Track>"
        for track, rows in table.groupby("track").indices.items()
    )
    return f"<TrackMate><Model {units}>{spots}{tracks}</Model><ImageData {image}/></TrackMate>"


def tracks_xml(header, announced=lambda track: 20, root="Tracks"):
    particles = "".join(
        f'<particle nSpots="{announced(track)}">'
        + "".join(f'<detection t="{r.frame}" x="{r.x}" y="{r.y}"/>' for r in rows.itertuples())
        + "</particle>"
        for track, rows in TABLE.groupby("track")
    )
    return f"<{root} {header}>{particles}</{root}>"


# Time


@pytest.mark.parametrize("name", ["t", "time (s)"])
def test_a_clock_that_counts_frames(name, save):
    X = sd.read_tracks(save(in_microns().rename(columns={"frame": name})), dt=DT)
    assert_right(X)


@pytest.mark.parametrize(
    ("interval", "unit", "seconds"), [(0.015, "s", 1), (0.012, "s", 1), (1.0, "min", 60)]
)
@pytest.mark.parametrize("is_told", [True, False])
def test_rounded_times_make_no_gaps(interval, unit, seconds, is_told, save):
    table = in_microns()
    table[f"time ({unit})"] = (table.pop("frame") * interval / seconds).round(2)
    X = sd.read_tracks(save(table), dt=interval if is_told else None)
    assert X.dt == interval
    assert_right(X, TRUE * DT / interval)


def test_real_gaps_are_not_taken_for_rounding(save):
    table = in_microns().sample(frac=0.85, random_state=0)
    X = sd.read_tracks(
        save(table.assign(**{"time (s)": table["frame"] / 100}).drop(columns="frame"))
    )
    assert X.dt == 0.01
    assert sorted(X.frames.values) == sorted(table["frame"])


def test_dropped_frames_become_gaps(save):
    table = in_microns().query("frame % 10 != 0")
    table = table.assign(
        **{"time (s)": table["frame"] * DT, "frame": table["frame"] - table["frame"] // 10}
    )
    assert_right(warned("dropped", sd.read_tracks, save(table)), rel=0.1)


def test_dropped_frames_are_told_from_rounding(save):
    table, frames = in_microns(), TABLE["frame"]
    rounded = table.assign(**{"time (s)": (frames * 0.012).round(2)})
    assert sd.read_tracks(save(rounded)).dt == 0.012
    shots = np.cumsum(1 + (np.random.default_rng(0).random(200) < 0.15))
    dropped = table.assign(**{"time (s)": shots[frames] / 100})
    assert warned("dropped", sd.read_tracks, save(dropped)).dt == 0.01


def test_times_that_jitter(save):
    table = in_microns()
    table["time (s)"] = (
        table.pop("frame") + np.random.default_rng(0).uniform(-0.25, 0.25, 800)
    ) * DT
    assert_right(warned("jitter", sd.read_tracks, save(table)))


def test_an_interval_stated_twice(save):
    assert_right(sd.read_tracks(save(model_xml(TABLE, image='timeinterval="1.0"'), "a.xml")))
    conflict = save(model_xml(TABLE, image='timeinterval="0.05"'), "b.xml")
    assert_right(warned("times of the spots", sd.read_tracks, conflict))
    header = 'spaceUnits="µm" frameInterval="0.02" timeUnits="ms" ExTrack_results=""'
    assert_right(sd.read_tracks(save(tracks_xml(header), "c.xml")))
    pixels = TABLE.assign(x=10 * TABLE["x"], y=10 * TABLE["y"])
    pixels.columns = ["Track", "Plane", "CentroidX(px)", "CentroidY(px)"]
    title = "Width\tPixel_Size(um)\tFrame_Duration(s)\n512\t0.1\t0.02\n"
    assert_right(sd.read_tracks(save(title + pixels.to_csv(sep="\t", index=False))))


# Units


@pytest.mark.parametrize("z_size", [0.001, 0.4])
def test_axes_on_different_scales(z_size, save, capsys):
    table = points(n_dims=3)
    path = save(table.assign(x=table["x"] / 0.1, y=table["y"] / 0.1, z=table["z"] / z_size))
    warned("Steps along z", sd.read_tracks, path, dt=DT, pixel_size=0.1)
    assert_right(sd.read_tracks(path, dt=DT, pixel_size=(0.1, 0.1, z_size)), 0.5, 0.2)
    assert_right(sd.read_tracks(path, dt=DT, pixel_size=0.1, n_dims=2), 0.5, 0.2)
    for sizes, warns in (("0.1", True), (f"0.1,0.1,{z_size}", False)):
        assert main(["info", str(path), "--pixel-size", sizes]) == 0
        assert ("Warning" in capsys.readouterr().out) == warns


def test_slips_of_unit(save):
    path = save(TABLE)
    warned("dt=0.02", sd.read_tracks, path, dt=20, pixel_size=1)
    warned("in nm", sd.read_tracks, path, dt=DT, pixel_size=1000)
    X = sd.read_tracks(path, dt=DT, pixel_size=1)
    warned("give 0.7", sd.DiffusionMixtureEM(1, focal_depth=700).fit, X)
    warned("not in nm", sd.DiffusionMLE(localization_error=30).fit, X)
    path = save(TABLE.rename(columns={"x": "x [nm]", "y": "y [nm]"}), sep=";", float_format="%.3f")
    warned("thousands", sd.read_tracks, path, dt=DT)
    assert_right(sd.read_tracks(path, dt=DT, decimal=","))


def test_a_convention_is_shown_as_assumed(save):
    table = TABLE.rename(columns={"track": "trajectory"}).assign(t=TABLE["frame"] * DT)
    assert "assumed" in " ".join(sd.read_tracks(save(table)).provenance[0].notes)
    path = save(table.assign(x=table["x"] * 10, y=table["y"] * 10))
    warned("format='table'", sd.read_tracks, path)
    assert_right(sd.read_tracks(path, format="table", pixel_size=0.1, dt=DT))


@pytest.mark.parametrize("scale", [1e-6, 1, 1e3])
@pytest.mark.parametrize(
    "model",
    [{}, {"n_dims": 3}, {"n_dims": 1}, {"speed": 5.0}, {"confinement": 0.5}, {"missing": 0.3}],
    ids=str,
)
def test_clean_tracks_get_no_warning(model, scale, save):
    X = make_tracks(30, 20, localization_error=0.05, **model, random_state=0)[0]
    table = X.to_dataframe()
    table[table.columns[2:]] *= scale
    assert len(sd.read_tracks(save(table)).values) == len(table)
    assert sd.DiffusionMLE().fit(list(X.positions * scale)).n_dims_ == X.n_dims


# What is in a table, or a folder


@pytest.mark.parametrize("offset", [0, 5000])
def test_several_movies_in_one_table(offset, save):
    other = points(1)
    table = pd.concat(
        [TABLE.assign(cell="a"), other.assign(cell="b", frame=other["frame"] + offset)]
    )
    read = sd.read_tracks(save(in_microns(table)), dt=DT)
    for X in (read, sd.Trajectories.from_dataframe(table.rename(columns={"cell": "file"}), dt=DT)):
        assert (len(X), len(set(X.sources))) == (80, 2)
        assert_right(X[X.sources == X.sources[0]])
    if offset:
        warned("joined", sd.read_tracks, save(table.drop(columns="cell")))


def test_a_folder_with_copies_and_other_files(save, tmp_path):
    save(model_xml(TABLE.round(5)), "cell.xml")
    save(in_microns(), "cell_spots.csv")
    save(in_microns(points(1)), "other.dat")
    save("TRACK_ID,SPOT_SOURCE_ID,SPOT_TARGET_ID\n0,1,2\n", "edges.csv")
    save(TABLE.assign(state=0, probability_0=1, length_unit="µm"), "steps.csv")
    save("Imaged on Monday.", "notes.txt")
    save("x", "~$a.csv")
    X = warned("same tracks", sd.read_tracks, tmp_path, dt=DT)
    notes = " ".join(note for source in X.provenance for note in source.notes)
    assert len(X) == 80
    assert all(name in notes for name in ("edges.csv", "steps.csv", "notes.txt", "~$a.csv"))
    assert len(sd.read_tracks(tmp_path / "cell_*.csv")) == 40
    save("track,frame,x\n1,0,0\n1,1,oops\n", "damaged.csv")
    with pytest.raises(sd.FileFormatError, match="oops"):
        warned("", sd.read_tracks, tmp_path, dt=DT)
    twice = pd.concat([TABLE, TABLE.assign(track=TABLE["track"] + 100)])
    warned("given twice", sd.Trajectories.from_dataframe, twice)


def test_tracks_side_by_side(save):
    blocks = [rows.reset_index(drop=True) for _, rows in TABLE.groupby("track")]
    assert_right(sd.read_tracks(save(pd.concat(blocks, axis=1)), dt=DT))
    wide = pd.concat([rows[["x", "y"]].add_suffix(str(n)) for n, rows in enumerate(blocks)], axis=1)
    assert_right(sd.read_tracks(save(wide.rename_axis("frame").reset_index()), dt=DT))


def test_a_coordinate_that_is_not_recognised(save):
    path = save(TABLE.rename(columns={"y": "Y_centre"}))
    warned("columns={'y': 'Y_centre'}", sd.read_tracks, path)
    assert_right(sd.read_tracks(path, dt=DT, columns={"y": "Y_centre"}))


def test_shifted_or_cut_rows(save):
    text = TABLE.assign(area=20.5).to_csv(index=False).replace("frame,", "frame,note,", 1)
    with pytest.raises(sd.FileFormatError, match="shifted"):
        sd.read_tracks(save(text))
    assert_right(sd.read_tracks(save(text), dt=DT, columns=["track", "frame", "x", "y"]))
    rows, _, last = TABLE.assign(y=TABLE["y"] + 10).to_csv(index=False).rpartition(",")
    assert_right(warned("last number", sd.read_tracks, save(f"{rows},{last[0]}"), dt=DT))


def test_tracks_that_split_are_left_out(save):
    header = 'spaceUnits="micron" frameInterval="0.02" timeUnits="sec"'
    path = save(tracks_xml(header, lambda track: 25 if track < 4 else 20), "a.xml")
    X = warned("model XML", sd.read_tracks, path)
    assert (len(X), X.left_out["points of tracks that split or merge"]) == (36, 80)
    path = save(pd.concat([TABLE, TABLE[:10].assign(x=0.0)]))
    with pytest.raises(sd.FileFormatError, match=r"drop_track.*model XML"):
        sd.read_tracks(path)
    warned("two molecules", sd.read_tracks, path, duplicates="mean")
    assert len(sd.read_tracks(path, duplicates="drop_track")) == 39


def test_made_up_points_become_gaps(save):
    table, made_up = TABLE.copy(), np.isin(np.arange(800) % 20, [4, 5, 6, 12])
    table.loc[made_up, ["x", "y"]] = np.nan
    expected = sd.DiffusionMLE().fit(sd.Trajectories.from_dataframe(table, dt=DT)).diffusion_
    X = warned("straight lines", sd.read_tracks, save(table.interpolate().round(4)), dt=DT)
    assert X.left_out == {"interpolated points": 160}
    assert_right(X, expected)


def test_one_odd_track_does_not_set_the_error():
    tracks = list(sd.Trajectories.from_dataframe(points(diffusion=0.02, count=100)))
    locked = 0.16 * (np.random.default_rng(0).random((40, 2)) < 0.2)
    fit = warned("identical", sd.DiffusionMLE(dt=DT).fit, [*tracks, locked])
    assert fit.localization_error_ < 0.03


def test_advice_leads_to_the_right_number(save, tmp_path):
    path = save(tracks_xml("", root="TrackContestISBI2012"), "isbi.xml")
    assert "1 if they are µm already" in sd.read_tracks(path).provenance[0].notes[0]
    assert_right(sd.read_tracks(path, dt=DT, pixel_size=1))
    path = save(model_xml(TABLE, 'spatialunits="pixel"', 'pixelwidth="0.25"'), "scaled.xml")
    assert "pixel_size as 1" in " ".join(sd.read_tracks(path).provenance[0].notes)
    assert_right(sd.read_tracks(path, dt=DT, pixel_size=1))
    assert_right(warned("second time", sd.read_tracks, path, dt=DT, pixel_size=0.25))
    cells = np.empty(40, dtype=object)
    cells[:] = [rows.to_numpy()[:, 1:] * [DT, 1, 1] for _, rows in TABLE.groupby("track")]
    savemat(tmp_path / "cells.mat", {"tracks": cells})
    assert_right(sd.read_tracks(tmp_path / "cells.mat", dt=DT))
    path = save(
        TABLE.assign(track="Track " + TABLE["track"].astype(str)).set_axis(list("abcd"), axis=1)
    )
    assert_right(sd.read_tracks(path, dt=DT, columns=["track", "frame", "x", "y"]))


def test_errors_are_read_per_axis_and_blanks_are_filled(save):
    trackpy = TABLE.rename(columns={"track": "particle"})
    assert sd.read_tracks(save(trackpy.assign(ep_y=0.2, ep_x=0.1))).errors[0][0].tolist() == [
        0.1,
        0.2,
    ]
    blanks = trackpy.assign(ep=np.where(TABLE.index % 4, 0.2, np.nan))
    X = sd.read_tracks(save(blanks))
    assert "200 points have no localisation error" in " ".join(X.provenance[0].notes)
    assert (
        set(X.errors.values) == set(sd.Trajectories.from_dataframe(blanks).errors.values) == {0.2}
    )
    swift = in_microns(points(n_dims=3)).rename(columns={"track": "track.id"})
    swift = swift.assign(**{"seg.id": 0, "uncertainty_xy [nm]": 20, "uncertainty_z [nm]": 60})
    assert sd.read_tracks(save(swift)).errors[0][0] == pytest.approx([0.02, 0.02, 0.06])


# Arrays

TRACKS = TABLE[["x", "y"]].to_numpy().reshape(40, 20, 2)


@pytest.mark.parametrize(
    ("X", "words"),
    [
        (TABLE.to_numpy(), "from_dataframe"),
        (TRACKS.reshape(-1, 2), "np.split"),
        (TRACKS.transpose(0, 2, 1), "transpose"),
        (list(np.diff(TRACKS, axis=1)), "cumulative sum"),
        (TABLE[["frame", "x", "y"]].to_numpy().reshape(40, 20, 3), "rises evenly"),
    ],
    ids=["table", "end to end", "channels first", "steps", "with frames"],
)
def test_arrays_in_other_layouts_are_named(X, words):
    warned(words, sd.DiffusionMLE().fit, X)


def test_masked_points_are_missing():
    hidden = np.broadcast_to((np.arange(20) % 7 == 3)[:, None], TRACKS.shape)
    masked = np.ma.array(np.where(hidden, 999, TRACKS), mask=hidden)
    fits = [sd.DiffusionMLE().fit(X) for X in (masked, np.where(hidden, np.nan, TRACKS))]
    assert fits[0].diffusion_ == fits[1].diffusion_


# Photons


def photon_file(path, spots, **setup):
    with h5py.File(path, "w") as file:
        file.attrs["format_name"] = "Photon-HDF5"
        for name, value in setup.items():
            file["setup/" + name.replace("__", "/")] = value
        for number, fields in enumerate(spots):
            channels = {f"specs/detectors_specs/spectral_ch{n + 1}": [n] for n in range(2)}
            for name, value in (channels | fields).items():
                file[f"photon_data{number}/{name.replace('specs/', 'measurement_specs/', 1)}"] = (
                    value
                )
            file[f"photon_data{number}/timestamps_specs/timestamps_unit"] = 1e-8
    return path


def efficiency(path, **options):
    donor, acceptor = sd.read_photons(path, **options).values.sum(axis=0)
    return acceptor / (donor + acceptor)


STREAM = {"timestamps": 1000 * np.arange(1000), "detectors": (np.arange(1000) % 10 < 3) * 1}


@pytest.mark.parametrize(
    ("fields", "setup"),
    [
        ({"specs/alex_period": 1000}, {}),
        ({}, {"excitation_alternated": [1, 1]}),
        ({"nanotimes": np.zeros(1000)}, {"excitation_cw": [0, 0]}),
    ],
)
def test_lasers_that_alternate_at_unknown_times_are_refused(fields, setup, tmp_path):
    with pytest.raises(sd.FileFormatError, match="alternate"):
        sd.read_photons(photon_file(tmp_path / "a.hdf5", [STREAM | fields], **setup))


def test_each_dye_has_its_own_window_and_delay(tmp_path):
    windows = {f"specs/alex_excitation_period{n + 1}": [100 * n, 100 * n + 100] for n in range(3)}
    late = {"nanotimes": 50 + 100 * STREAM["detectors"]}
    two = dict(list(windows.items())[:2])
    path = photon_file(tmp_path / "a.hdf5", [STREAM | two | late], detectors__tcspc_offset=[0, 100])
    assert efficiency(path, bursts=False) == 0.3
    third = {"specs/detectors_specs/spectral_ch3": [2], "nanotimes": np.full(1000, 150)}
    path = photon_file(
        tmp_path / "b.hdf5", [STREAM | windows | third | {"detectors": STREAM["detectors"] + 1}]
    )
    assert efficiency(path, donor=[1], acceptor=[2], bursts=False) == 0.3


def test_a_dark_spot_is_left_out(tmp_path):
    background = 100_000 * np.arange(5000) + 7
    bursts = (20_000_000 * np.arange(20)[:, None] + 500 * np.arange(100)).ravel()
    ticks = np.sort(np.append(background, bursts))
    lit = {"timestamps": ticks, "detectors": (np.arange(len(ticks)) % 10 < 3) * 1}
    path = photon_file(
        tmp_path / "a.hdf5", [lit, {"timestamps": background, "detectors": background * 0 + 1}]
    )
    assert warned("no bursts", efficiency, path) == pytest.approx(0.3, abs=0.02)


def test_an_unknown_filter_is_named(tmp_path):
    path = photon_file(tmp_path / "a.hdf5", [STREAM])
    with h5py.File(path, "a") as file:
        file.create_dataset(
            "photon_data0/nanotimes", (1000,), int, compression=40_000, allow_unknown_filter=True
        )
    with pytest.raises(sd.FileFormatError, match=r"40000.*hdf5plugin"):
        sd.read_photons(path)
