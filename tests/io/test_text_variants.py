"""The same content, as people, Windows and spreadsheets save it; and damaged files."""

import gzip
import re
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from skdiffusion import FileFormatError, read_photons, read_tracks
from tests.io import files
from tests.io.files import TEXTS, TRACKMATE

PHOTONS = "time (µs),donor,acceptor\n1000.5,3,4\n2000.5,0,7\n3000.5,2,2\n"


def semicolons(text):
    return text.replace(",", ";")


def lines(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines())


ANY_TEXT = {
    **{
        name: lambda text, name=name: text.encode(name)
        for name in [
            "utf-8-sig",
            "utf-16",
            "utf-16-le",
            "utf-16-be",
            "utf-32",
            "cp1252",
            "cp437",
            "mac_roman",
        ]
    },
    "mojibake": lambda text: text.encode().decode("latin-1"),
    "greek mu": lambda text: text.replace("µ", "μ"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "blank lines": lambda text: "\n \n" + text.replace("\n", "\n\n"),
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
    "end-of-file mark": lambda text: text + "\x1a",
}
TABLES = {
    "semicolons": semicolons,
    "tabs": lambda text: text.replace(",", "\t"),
    "bars": lambda text: text.replace(",", "|"),
    "spaces after commas": lambda text: text.replace(",", ", "),
    "decimal commas": lambda text: semicolons(text).replace(".", ","),
    "quoted decimal commas": lines(
        lambda line: '"' + line.replace(",", '","').replace(".", ",") + '"'
    ),
    "thousands": lambda text: re.sub(r"(\d)(000)", r"\1.\2", semicolons(text).replace(".", ",")),
    "other case": lambda text: text.replace("POSITION_", "Position ").replace("donor", " DONOR "),
    "titles": lambda text: "sep=,\nExperiment 3, cell 2\n2024,10,01\n\n" + text,
    "empty columns and rows": lambda text: text.replace("\n", ",,\n") + ",,,,\n",
    "trailing separator in the data": lambda text: re.sub(r"(\d)\n", r"\1,\n", text),
    "reversed columns": lines(lambda line: ",".join(line.split(",")[::-1])),
}


def content(X):
    clock = X.frames.values.tolist() if hasattr(X, "frames") else None
    return X.lengths.tolist(), X.values.tolist(), clock, X.dt, getattr(X, "length_unit", None)


CASES = [(read_tracks, TEXTS[name][0], ANY_TEXT) for name in ("tracks xml", "model xml")]
CASES += [(read_tracks, TRACKMATE, ANY_TEXT | TABLES), (read_photons, PHOTONS, ANY_TEXT | TABLES)]


@pytest.mark.parametrize(
    ("read", "text", "change"),
    [
        pytest.param(read, text, change, id=name)
        for read, text, changes in CASES
        for name, change in changes.items()
    ],
)
def test_variants_give_the_same_result(read, text, change, tmp_path):
    results = []
    for variant in (text, change(text)):
        (tmp_path / "data").write_bytes(variant if isinstance(variant, bytes) else variant.encode())
        results.append(content(read(tmp_path / "data")))
    assert results[0] == results[1]


def test_arguments_settle_what_is_ambiguous(tmp_path):
    (path := tmp_path / "data").write_bytes("track;frame;x\nжизнь;0;1,234\n".encode("cp1251"))
    X = read_tracks(path, decimal=",", encoding="cp1251")
    assert (X.ids[0], X.values.item()) == ("жизнь", 1.234)
    assert read_tracks(path, decimal=".").values.item() == 1234


def test_a_stray_quotation_mark_is_noticed(tmp_path):
    (path := tmp_path / "data").write_text('track,frame,x,note\n1,0,1,"a\n1,1,2,b\n1,2,3,c"\n')
    with pytest.warns(UserWarning, match="hides rows"):
        assert_array_equal(read_tracks(path).frames[0], [0])


def test_a_small_file_that_unpacks_without_end_is_refused(tmp_path):
    (path := tmp_path / "data").write_bytes(gzip.compress(b"<Tracks>" + b" " * 2**26))
    with pytest.raises(FileFormatError, match="unpack it first"):
        read_tracks(path)


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    path, found = tmp_path_factory.mktemp("damaged") / "data", []
    for text, arguments, _ in TEXTS.values():
        found.append((text.encode(), read_tracks, arguments))
    for variables in (files.SPOT_ON, files.U_TRACK, files.CELLS):
        with path.open("wb") as stream:
            files.write_mat(stream, variables)
        found.append((path.read_bytes(), read_tracks, {}))
    found += [
        (gzip.compress(TRACKMATE.encode()), read_tracks, {}),
        (PHOTONS.encode(), read_photons, {}),
    ]
    found.append((b"time [s],channel,trace\n0.1,donor,a\n0.2,acceptor,a\n", read_photons, {}))
    return path, found


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=400)
@given(st.data())
def test_damaged_files_raise_only_our_own_error(originals, data):
    path, found = originals
    original, read, arguments = data.draw(st.sampled_from(found))
    start = data.draw(st.integers(0, len(original)))
    removed = data.draw(st.sampled_from([0, 1, 2, 20, len(original)]))
    inserted = data.draw(
        st.binary(max_size=3) | st.sampled_from([b",", b"\n", b'"', b"-", b"inf", b"nan", b"e999"])
    )
    path.write_bytes(original[:start] + inserted + original[start + removed :])
    with suppress(FileFormatError):
        assert np.isfinite(read(path, **arguments).values).all()


@pytest.mark.parametrize("share", [0.1, 0.5, 0.95])
def test_truncated_hdf5_files(share, tmp_path):
    files.write_mat73(tmp_path / "a", files.SPOT_ON)
    files.write_photon_hdf5(tmp_path / "b", np.arange(9), np.arange(9) % 2)
    for path, read in ((tmp_path / "a", read_tracks), (tmp_path / "b", read_photons)):
        path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
        with pytest.raises(FileFormatError, match="damaged or cut short"):
            read(path)
