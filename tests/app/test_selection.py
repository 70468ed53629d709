import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import skdiffusion as sd
from skdiffusion.app.selection import Selection
from skdiffusion.io.masks import read_mask

LABELS = np.array([[0, 1, 2], [0, 0, 0]], dtype=np.uint8)


@pytest.fixture
def X(tmp_path):
    for name in ("a.csv", "b.csv"):
        rows = [f"{x},{frame},{x + frame / 10},{frame / 10}" for x in range(3) for frame in (0, 1)]
        (tmp_path / name).write_text("\n".join(["track,frame,x,y", *rows]))
    return sd.read_tracks([tmp_path / "a.csv", tmp_path / "b.csv"], pixel_size=0.1)


@pytest.mark.parametrize(
    ("name", "image"),
    [
        ("m.png", Image.fromarray(LABELS)),
        ("m.png", Image.fromarray(LABELS.astype(np.uint16))),
        ("m.png", Image.fromarray(LABELS).convert("P")),
        ("m.png", Image.fromarray(LABELS * 100).convert("RGB")),
        ("m.tif", Image.fromarray(LABELS.astype(np.int32))),
        ("m.tif", Image.fromarray(LABELS.astype(np.float32))),
    ],
)
def test_kinds_of_image(name, image, tmp_path):
    image.save(tmp_path / name)
    assert_array_equal(read_mask(tmp_path / name), LABELS)


def test_an_inverting_lookup_table_does_not_invert_the_mask(tmp_path):
    Image.fromarray(~LABELS).save(tmp_path / "m.tif", tiffinfo={262: 0})
    assert LABELS.tobytes() in (tmp_path / "m.tif").read_bytes()
    assert_array_equal(read_mask(tmp_path / "m.tif"), LABELS)


def test_a_folder_has_a_mask_per_file(X, tmp_path):
    Image.fromarray(LABELS).save(tmp_path / "a.tif")
    with pytest.raises(ValueError, match=r"b\.tif or b\.png"):
        Selection(tmp_path).apply(X, 0.1)
    Image.fromarray(LABELS == 1).save(tmp_path / "b.png")
    kept = Selection(tmp_path).apply(X, 0.1)
    names = ["a.csv (label 1)", "a.csv (label 2)", "b.csv"]
    assert kept.sources.tolist() == [str(tmp_path / name) for name in names]
    assert [file.left_out["points outside the mask"] for file in kept.provenance] == [2, 4]


def test_mistakes_are_explained(X, tmp_path):
    image, mask, stack = Image.fromarray(LABELS), tmp_path / "m.png", tmp_path / "stack.tif"
    image.save(mask)
    image.save(stack, save_all=True, append_images=[image])
    for selection, message in [
        (Selection(mask), "Give --mask-pixel-size in µm"),
        (Selection(mask, 50), "No track lies inside"),
        (Selection(stack, 0.1), "stack of 2"),
        (Selection(tmp_path / "a.csv", 0.1), "TIFF or PNG"),
        (Selection(frames=(5, 9)), "span frames 0 to 1"),
        (Selection(min_length=3), "longest has 2"),
    ]:
        with pytest.raises(ValueError, match=message):
            selection.apply(X, None)


def test_what_is_asked_is_described(X, tmp_path):
    assert Selection().apply(X, None) is X
    assert (Selection().sentences(), Selection().facts()) == ([], {})
    everything = Selection(tmp_path, 0.1, (0, 9), 3, True)
    assert len(everything.sentences()) == len(everything.facts()) == 4


def test_drift_is_subtracted_only_where_there_is_one():
    steps = np.random.default_rng(0).normal(size=(40, 100, 2))
    still = sd.Trajectories(steps.cumsum(axis=1))
    with pytest.warns(sd.DataWarning, match="no drift"):
        assert_array_equal(Selection(correct_drift=True).apply(still, None).values, still.values)
    corrected = Selection(correct_drift=True).apply(sd.Trajectories((steps + 1).cumsum(1)), None)
    assert_allclose(np.diff(corrected, axis=1).mean(axis=(0, 1)), 0, atol=0.05)
