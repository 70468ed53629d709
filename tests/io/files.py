"""Two small tracks, written in the layout of each tracker."""

import h5py
import numpy as np
from scipy.io import savemat

# track, frame, x, y; the first track has a gap
ROWS = [
    (0, 1, 1.5, 2.25),
    (0, 2, 1.75, 2.5),
    (0, 4, 2.125, 2.0),
    (1, 2, 7.0, 0.5),
    (1, 3, 7.5, 0.25),
]
TRACKS = [np.array([row[1:] for row in ROWS if row[0] == track]) for track in (0, 1)]


def table(header, row):
    lines = (
        row.format(k=k, n=k + 1, f=f, x=x, y=y, t=0.5 * f, X=1000 * x, Y=1000 * y)
        for k, f, x, y in ROWS
    )
    return header + "".join(line + "\n" for line in lines)


def particles():
    spots = (
        "".join(f'<detection t="{f:.0f}" x="{x}" y="{y}" z="0.0"/>\n' for f, x, y in track)
        for track in TRACKS
    )
    return "".join(f"<particle>\n{text}</particle>\n" for text in spots)


def model_xml(spots=None, tracks=((0, [(2, 1), (0, 1)]), (1, [(3, 4)])), kept=(0, 1)):
    spots = spots or [row[1:] for row in ROWS]
    lines = ['<?xml version="1.0" encoding="UTF-8"?>', '<TrackMate version="7.11.1">']
    lines += ['<Model spatialunits="µm" timeunits="ms"><AllSpots><SpotsInFrame>']
    lines += [
        f'<Spot ID="{n}" FRAME="{f}" POSITION_X="{x}" POSITION_Y="{y}" POSITION_Z="0.0"/>'
        for n, (f, x, y) in enumerate(spots)
    ]
    lines += ["</SpotsInFrame></AllSpots><AllTracks>"]
    for track, edges in tracks:
        links = "".join(f'<Edge SPOT_SOURCE_ID="{a}" SPOT_TARGET_ID="{b}"/>' for a, b in edges)
        lines += [f'<Track TRACK_ID="{track}">{links}</Track>']
    lines += ["</AllTracks><FilteredTracks>", *(f'<TrackID TRACK_ID="{k}"/>' for k in kept)]
    lines += [
        '</FilteredTracks></Model><Settings><ImageData timeinterval="500"/></Settings></TrackMate>'
    ]
    return "\n".join(lines)


TRACKMATE = table(
    "LABEL,TRACK_ID,POSITION_X,POSITION_Y,POSITION_Z,POSITION_T,FRAME,RADIUS\n"
    "Label,Track ID,X,Y,Z,T,Frame,Radius\n"
    ",,(µm),(µm),(µm),(sec),,(µm)\n",
    "ID{f},{k},{x},{y},0.0,{t},{f},0.25",
)

#: name: the text, arguments, and the format, unit and interval to be found
TEXTS = {
    "trackmate": (TRACKMATE, {}, ("trackmate", "µm", 0.5)),
    "old trackmate": (
        table(
            " ,Label,TRACK_ID,POSITION_X,POSITION_Y,POSITION_T,FRAME\n", "1,a,{k},{x},{y},{t},{f}"
        ),
        {},
        ("trackmate", None, None),
    ),
    "trackpy": (
        table("frame,y,x,ep,frame,particle\n", "{f},{y},{x},0.1,{f},{k}.0"),
        {},
        ("trackpy", None, None),
    ),
    "quot": (
        table("y,x,y_err,x_err,frame,trajectory\n", "{y},{x},0.2,0.1,{f},{k}"),
        {},
        ("quot", None, None),
    ),
    "saspt": (table("trajectory,frame,y,x\n", "{k},{f},{y},{x}"), {}, ("saspt", None, None)),
    "spoton": (
        table(",frame,t,trajectory,x,y\n", "0,{f},{t},{k},{x},{y}"),
        {},
        ("spoton", "µm", 0.5),
    ),
    "extrack": (
        table(",X,Y,frame,track_ID,pred_0\n", "0,{x},{y},{f},{k},0.5"),
        {},
        ("extrack", None, None),
    ),
    "mosaic": (
        table(" \tTrajectory\tFrame\tx\ty\tz\tm0\tm2\n", "1\t{n}\t{f}\t{x}\t{y}\t0\t1\t3.4e38"),
        {},
        ("mosaic", None, None),
    ),
    "swift": (
        table('"id","frame","x [nm]","y [nm]","id","seg.id","track.id"\n', "9,{f},{X},{Y},9,9,{k}"),
        {},
        ("swift", "µm", None),
    ),
    "imaris": (
        table(
            "\nPosition\n ==== \nPosition X,Position Y,Position Z,Unit,Time,TrackID\n",
            "{x},{y},0.3,um,{f},100000000{k}",
        ),
        {},
        ("imaris", "µm", None),
    ),
    "andi": (table("traj_idx,frame,x,y,D\n", "{k}.0,{f}.0,{x},{y},1.0"), {}, ("andi", None, None)),
    "times only": (
        table("track;time (s);x_um;y_um\n", "{k};{t};{x};{y}"),
        {},
        ("table", "µm", 0.5),
    ),
    "any names": (
        table("cell,image,u,v\n", "{k},{f},{x},{y}"),
        {"columns": {"track": "cell", "frame": "image", "x": "u", "y": "v"}},
        ("table", None, None),
    ),
    "no header": (
        table("", "{x}\t{y}\t{f}\t{n}\t99"),
        {"columns": ["x", "y", "frame", "track"]},
        ("table", None, None),
    ),
    "trc": (table("", "   {n:e}   {f:e}   {x:e}   {y:e}"), {"format": "trc"}, ("trc", None, None)),
    "from R": (
        table('"track" "frame" "x" "y"\n', '"7" {k} {f} {x} {y}'),
        {},
        ("table", None, None),
    ),
    "cellprofiler": (
        table(
            "Image,Spots,Spots,Spots,Spots\n"
            "ImageNumber,ObjectNumber,Location_Center_X,Location_Center_Y,TrackObjects_Label_15\n",
            "{f},9,{x},{y},{n}.0",
        ),
        {},
        ("cellprofiler", "pixel", None),
    ),
    "btrack": (
        table("ID t x y z parent root dummy\n", "{n}.0 {f}.0 {x} {y} 0.0 {n}.0 {n}.0 0.0"),
        {},
        ("btrack", None, None),
    ),
    "dom": (
        table(
            " ,X_(px),Y_(px),Frame_Number,X_(nm),X_loc_error(nm),Y_(nm),Y_loc_error(nm),Track_ID\n",
            "1,{y},{x},{f},{X},10,{Y},20,{n}",
        ),
        {},
        ("dom", "µm", None),
    ),
    "bare id": (table("ID,frame,x,y\n", "{k},{f},{x},{y}"), {}, ("table", None, None)),
    "trxyt": (table("", "{n}\t{x}\t{y}\t{t}"), {"format": "trxyt"}, ("trxyt", "µm", 0.5)),
    "tracks xml": (
        '<?xml version="1.0"?>\n'
        f'<Tracks spaceUnits="µm" frameInterval="500" timeUnits="ms">\n{particles()}</Tracks>',
        {},
        ("trackmate-tracks", "µm", 0.5),
    ),
    "isbi": (
        f"<root><TrackContestISBI2012>{particles()}</TrackContestISBI2012></root>",
        {},
        ("isbi", None, None),
    ),
    "model xml": (model_xml(), {}, ("trackmate-model", "µm", 0.5)),
}


def with_gaps(track):
    rows = np.full((int(np.ptp(track[:, 0])) + 1, 2), np.nan)
    rows[(track[:, 0] - track[0, 0]).astype(int)] = track[:, 1:]
    return rows


SPOT_ON = {
    "trackedPar": {
        "xy": [t[:, 1:] for t in TRACKS],
        "Frame": [t[:, :1].astype(np.uint8) for t in TRACKS],
        "TimeStamp": [t[:, :1] / 2 for t in TRACKS],
    }
}
U_TRACK = {
    "tracksFinal": {
        "tracksCoordAmpCG": [np.pad(with_gaps(t), [(0, 0), (0, 6)]).reshape(1, -1) for t in TRACKS],
        "seqOfEvents": [
            np.array([[t[0, 0], 1, 1, np.nan], [t[-1, 0], 2, 1, np.nan]]) for t in TRACKS
        ],
    }
}
CELLS = {"states": [np.ones((4, 1)), np.ones((2, 1))], "paths": [with_gaps(t) for t in TRACKS]}


def write_mat(path, variables):
    """Lists become cell arrays, and dicts of lists struct arrays."""

    def convert(item):
        fields = item if isinstance(item, dict) else {"": item}
        array = np.empty(
            (1, len(next(iter(fields.values())))), [(name or "cell", object) for name in fields]
        )
        for name, entries in fields.items():
            for index, entry in enumerate(entries):
                array[name or "cell"][0, index] = entry
        return array if isinstance(item, dict) else array["cell"]

    savemat(path, {name: convert(item) for name, item in variables.items()}, do_compression=True)


def write_mat73(path, variables):
    """The same as HDF5: transposed matrices behind references, after a header of 512 bytes."""
    with h5py.File(path, "w", userblock_size=512) as file:
        store = file.create_group("#refs#")

        def write(name, entries):
            references = [
                store.create_dataset(str(len(store)), data=entry.T).ref for entry in entries
            ]
            file.create_dataset(name, data=np.array(references)[:, None], dtype=h5py.ref_dtype)

        for name, item in variables.items():
            for field, entries in item.items() if isinstance(item, dict) else [("", item)]:
                write(f"{name}/{field}".rstrip("/"), entries)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def write_photon_hdf5(
    path,
    ticks,
    detectors,
    spots=("photon_data",),
    donor=(0,),
    acceptor=(1,),
    nanotimes=None,
    **specs,
):
    with h5py.File(path, "w") as file:
        file.attrs["format_name"] = b"Photon-HDF5"
        for name in spots:
            group = file.create_group(name)
            group["timestamps"], group["detectors"] = ticks, detectors
            group["timestamps_specs/timestamps_unit"] = 1e-6
            group["measurement_specs/detectors_specs/spectral_ch1"] = donor
            group["measurement_specs/detectors_specs/spectral_ch2"] = acceptor
            if nanotimes is not None:
                group["nanotimes"] = nanotimes
            for key, value in specs.items():
                group[f"measurement_specs/{key}"] = value
    return path
