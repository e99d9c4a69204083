import json
import subprocess
import sys

import numpy as np
import pytest

import hexarray as hx
from tests.banks import table
from tests.banks.support import as_dict, distance, exponents, round_trip_error

NAMES = hx.list_banks()
DESIGNED_HERE = ("sqrt3-", "sqrt7-", "sqrt5-bior3")
PUBLISHED = [name for name in NAMES if not name.startswith(DESIGNED_HERE)]

PRINTED_EXPONENTS = {
    "hex-orth-rot1": "0.9425 0.9425",
    "hex-orth-rot2": "1.1388 1.1388",
    "hex-bior-rot1": "1.1860 0.5212",
    "hex-bior-rot2": "1.5294 0.3859",
    "hex-orth-axial": "0.9425 0.9425",
    "hex-bior-axial1": "1.5105 0.4067",
    "hex-bior-axial2": "1.7055 0.5869",
    "sqrt5-haar": "0.31739 0.31739",
    "sqrt5-haar-toggle": "0.31739 0.31739",
    "sqrt5-orth": "0.95435 0.95435",
    "sqrt5-orth-toggle": "0.97640 0.97640",
    "sqrt5-bior1": "1.35885 0.56932",
    "sqrt5-bior1-toggle": "1.38793 0.58255",
    "sqrt5-bior2": "1.74086 0.57518",
    "sqrt5-bior2-toggle": "1.74645 0.58213",
    "quincunx-5-33": "1.5776 0.3141",
    "quincunx-5-13": "1.5776 -0.3370",
}


@pytest.mark.parametrize("name", NAMES)
def test_reconstructs_and_keeps_means(name):
    bank = hx.filter_bank(name)
    assert bank.name == name
    assert name in hx.list_banks(bank.lattice)
    assert round_trip_error(bank) < 1e-13
    assert round_trip_error(bank.mirrored()) < 1e-13
    for low in bank.analysis[0], bank.synthesis[0]:
        assert low.values.sum() == pytest.approx(abs(np.linalg.det(bank.dilation)), abs=1e-12)
    assert max(abs(high.values.sum()) for high in bank.analysis[1:]) < 1e-12
    assert ("not in L2" in bank.description) == (exponents(name).analysis <= 0)


@pytest.mark.parametrize(("name", "printed"), PRINTED_EXPONENTS.items())
def test_printed_exponents(name, printed):
    for exponent, text in zip(exponents(name), printed.split(), strict=True):
        digits = len(text.partition(".")[2])
        truncated = np.trunc(exponent * 10**digits) / 10**digits
        assert text in (f"{exponent:.{digits}f}", f"{truncated:.{digits}f}")


def test_every_verified_bank_is_listed(reference):
    assert sorted(path.stem for path in (reference / "banks").glob("*.json")) == PUBLISHED


@pytest.mark.parametrize("name", PUBLISHED)
def test_equals_the_verified_bank(reference, name):
    verified = json.loads((reference / "banks" / f"{name}.json").read_text())
    bank = hx.filter_bank(name)
    assert (bank.lattice, bank.dilation.tolist()) == (verified["lattice"], verified["dilation"])
    for side in "analysis", "synthesis":
        for taps, rows in zip(getattr(bank, side), map(np.array, verified[side]), strict=True):
            assert len(taps.values) == len(rows)
            assert distance(taps, (rows[:, :-1], rows[:, -1])) < 1e-12
    measured = {
        "sobolev": exponents(name),
        "sum_rules": bank.sum_rules(),
        "vanishing_moments": bank.vanishing_moments(),
        "condition_e": bank.condition_e(),
    }
    for measure in measured.keys() & verified["expected"].keys():
        for side, value in measured[measure]._asdict().items():
            np.testing.assert_allclose(value, verified["expected"][measure][side], atol=1e-6)


def test_default_bank_has_the_printed_taps():
    low, high = map(as_dict, hx.filter_bank("hex-orth-axial").synthesis[:2])
    root = np.sqrt(13)
    assert low[0, 0] == pytest.approx((13 + 3 * root) / 16)
    assert low[-1, 3] == pytest.approx((root - 5) / 48)
    assert high[0, 1] == pytest.approx((55 + 9 * root) / 48)


@pytest.mark.parametrize("name", ["sqrt3-bior", "sqrt7-bior"])
def test_new_biorthogonal_banks_are_smooth_and_stable(name):
    bank = hx.filter_bank(name)
    assert bank.sum_rules() == (2, 2)
    assert bank.symmetry().turns == 6
    for synthesis, analysis in exponents(name), bank.sobolev(alternating=True):
        assert synthesis > 1.6
        assert analysis > 0.7


def test_haar_exponents_follow_from_the_dimension_of_their_coasts():
    # A tile whose boundary has dimension b has the exponent (2 − b)/2.
    terdragon, gosper_island = np.log(4) / np.log(3), np.log(9) / np.log(7)
    assert exponents("sqrt3-haar").synthesis == pytest.approx(1 - terdragon / 2)
    assert exponents("sqrt7-haar").synthesis == pytest.approx(1 - gosper_island / 2)


def test_sqrt7_banks_follow_h3():
    bank = hx.filter_bank("sqrt7-haar")
    flower = [(0, 0), (1, 0), (0, 1), (-1, 1), (-1, 0), (0, -1), (1, -1)]
    assert distance(bank.analysis[0], (flower, np.ones(7))) < 1e-15
    assert bank.dilation.tolist() == [[3, 1], [-1, 2]]
    np.testing.assert_array_equal(bank.dilation @ bank.mirrored().dilation, 7 * np.eye(2))
    chiral = hx.filter_bank("sqrt7-bior")
    assert chiral.mirrored().analysis != chiral.analysis
    assert chiral.mirrored().mirrored() == chiral


def test_four_block_bank_exceeds_the_printed_exponents():
    assert hx.filter_bank("sqrt5-bior3").sum_rules() == (3, 1)
    assert np.greater(exponents("sqrt5-bior3"), (1.99820, 0.73147)).all()


@pytest.mark.parametrize(
    "typed", ["hex-orth-axail", "HEX_ORTH_AXIAL", " hex-orth-axial", "orth-ax"]
)
def test_unknown_name_suggests_a_near_one(typed):
    with pytest.raises(ValueError, match="did you mean 'hex-orth-axial'"):
        hx.filter_bank(typed)


def test_a_bank_is_accepted_in_place_of_its_name():
    bank = hx.filter_bank("hex-haar").mirrored()
    assert hx.filter_bank(bank) is bank


def test_bad_arguments():
    with pytest.raises(ValueError, match=r"'morlet'.*list_banks"):
        hx.filter_bank("morlet")
    with pytest.raises(TypeError, match="or a FilterBank, got None"):
        hx.filter_bank(None)
    with pytest.raises(ValueError, match="lattice must be one of"):
        hx.list_banks("hex")


def test_import_builds_no_bank_and_building_needs_no_scipy():
    code = (
        "import sys, hexarray as hx;"
        "assert hx.banks._catalog._built.cache_info().currsize == 0;"
        "before = set(sys.modules); list(map(hx.filter_bank, hx.list_banks()));"
        "assert not any(name.startswith('scipy') for name in set(sys.modules) - before)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_documented_tables_are_current():
    assert table.PAGE.read_text(encoding="utf-8") == table.page(), table.__doc__
