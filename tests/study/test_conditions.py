"""``compare_conditions`` on simulated cells."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import skdiffusion as sd


def cell(bound, seed, **options):
    options = {"diffusion": [0.005, 3], "dt": 0.01, "localization_error": 0.02} | options
    return sd.simulate.make_tracks(
        300, 6, weights=[bound, 1 - bound], n_substeps=4, random_state=seed, **options
    )[0]


def compare(conditions, **options):
    return sd.compare_conditions(conditions, localization_error=0.02, **options)


@pytest.fixture(scope="module")
def result():
    conditions = {
        "control": [cell(0.7, seed) for seed in range(4)],
        "drug": [cell(0.3, seed, dt=0.02, blur=0.05) for seed in range(4, 8)],
    }
    with pytest.warns(sd.DataWarning, match="differ in frame interval"):
        return compare(conditions, blur={"control": 1 / 6, "drug": 0.05}, max_components=3)


def test_an_effect_is_found_across_frame_intervals(result):
    np.testing.assert_allclose(result.conditions["bound_fraction"], [0.7, 0.3], atol=0.06)
    np.testing.assert_allclose(result.conditions["free_diffusion"], 3, rtol=0.15)
    test = result.tests.set_index("quantity").loc["bound_fraction"]
    assert test["lower"] < test["difference"] < test["upper"] < 0
    assert test["pvalue"] < test["adjusted_pvalue"] < 0.01


def test_populations_are_the_peaks(result):
    fractions = result.cells.filter(regex="^fraction_")
    assert list(fractions) == ["fraction_0", "fraction_1"]
    np.testing.assert_allclose(fractions.sum(axis=1), 1)
    np.testing.assert_allclose(fractions["fraction_0"], result.cells["bound_fraction"], atol=0.03)


def test_pictures_show_the_tables(result):
    def lines(quantity):
        ax = sd.plot.conditions(result, quantity, ax=Figure().subplots())
        return {line.get_label(): line.get_ydata() for line in ax.lines}

    dots = lines("bound_fraction")["drug cells"]
    np.testing.assert_array_equal(dots, result.cells["bound_fraction"][4:])
    np.testing.assert_allclose(lines("spectrum")["drug"], result.spectra[4:].mean())


def test_doubts_are_voiced():
    slow = [cell(0.5, seed, diffusion=[0.001, 0.005]) for seed in range(2)]
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        result = compare({"a": slow[0], "b": [slow[1], slow[1][:0]]})
    text = " ".join(str(warning.message) for warning in caught)
    for part in ("fewer than three cells", "Nearly all", "left out: b 2", "have no free D"):
        assert part in text
    assert result.tests["pvalue"].isna().all()


def test_bad_designs_are_refused(tmp_path):
    X, pixels = cell(0.5, 0), cell(0.5, 1, length_unit="pixel")
    sd.write_tracks(X, tmp_path / "cell.csv")
    read = sd.read_tracks(tmp_path / "cell.csv")
    for conditions, why in [
        ({"a": X}, "two conditions"),
        ({"a": X, "b": pixels}, "pixel²/s in b 1"),
        ({"a": pixels[:9], "b": pixels[9:]}, "means nothing"),
        ({"a": read[:9], "b": read[9:]}, "given twice"),
        ({"a": {"monday": X}, "b": read}, "Only some conditions"),
        ({"a": X, "b": []}, "No track of 'b'"),
    ]:
        with pytest.raises(ValueError, match=why):
            compare(conditions)
