"""Nothing that a release offered may go. ``released/`` lists it; additions are fine."""

import functools
import json
import re
from pathlib import Path

import pandas as pd
import pytest

from skdiffusion.plot import export
from tests import surface

RELEASES = {
    path.stem: json.loads(path.read_text(encoding="utf-8"))
    for path in sorted(Path(__file__).with_name("released").glob("*.json"))
}

pytestmark = pytest.mark.parametrize("release", RELEASES.values(), ids=RELEASES)


@functools.cache
def current(part):
    return getattr(surface, part)()


def missing(released, present):
    gone = {
        subject: [item for item in items if item not in present.get(subject, ())]
        for subject, items in released.items()
    }
    return {subject: items for subject, items in gone.items() if items or subject not in present}


@pytest.mark.parametrize("part", ["names", "attributes", "flags"])
def test_nothing_is_gone(release, part):
    assert missing(release[part], current(part)) == {}


def test_arguments_keep_their_place_and_default(release):
    # An argument may gain a default or a position.
    present = {
        name: {
            form
            for text in arguments
            for full in (text, re.sub(r"^\d+:", "", text))
            for form in (full, full.partition("=")[0])
        }
        for name, arguments in current("arguments").items()
    }
    assert missing(release["arguments"], present) == {}


def test_no_new_argument_is_required(release):
    for name, released in release["arguments"].items():
        required = {text for text in current("arguments")[name] if not re.search("[=*]", text)}
        assert required <= set(released), name


def test_files_keep_their_keys_and_columns(release, monkeypatch):
    # Pictures would take most of the time, and other tests draw them.
    blank = export.Rendered(b"", b"", pd.DataFrame({"x": []}))
    monkeypatch.setattr(export, "render", lambda draw: blank)
    for command, released in release["outputs"].items():
        assert missing(released, current("outputs")[command]) == {}, command
