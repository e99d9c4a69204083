import numpy as np
import pytest

import hexarray as hx
from hexarray import banks
from tests.banks.support import distance, has_jiang_symmetry, round_trip_error

COURANT = hx.filter_bank("hex-lift-courant")
VECTOR = np.array([1, 1, -1, -1]) / 2


@pytest.mark.parametrize("name", ["hex-lift-courant", "hex-bior-axial1", "hex-orth-rot1"])
def test_cohen_schlenker_recovers_a_known_synthesis_side(name):
    known = hx.filter_bank(name)
    bank = banks.cohen_schlenker_bank(known.analysis[1], known.analysis[0])
    assert max(map(distance, bank.synthesis, known.synthesis)) < 1e-12


@pytest.mark.parametrize("order", [1, 2, 4])
def test_cohen_schlenker_finds_a_symmetric_dual(order):
    bank = banks.cohen_schlenker_bank(COURANT.analysis[1], sum_rules=order)
    assert bank.sum_rules().analysis >= order
    assert has_jiang_symmetry(bank)
    assert round_trip_error(bank) < 1e-12


def test_parametric_duals_complete_to_banks():
    known = hx.filter_bank("hex-bior-rot1")
    free = {
        "s13": hx.Filter([(1, 0), (2, -1)], [0.3, -0.2]),
        "s12": hx.Filter([(3, 0), (-1, 1)], [0.1, 0.7]),
        "s23": hx.Filter([(1, 1), (0, 3)], [-0.4, 0.2]),
    }
    for given in [free, *({name: taps} for name, taps in free.items())]:
        dual = banks.parametric_dual(known.synthesis[0], known.analysis[0], **given)
        assert distance(dual, known.analysis[0]) > 0.1
        assert round_trip_error(banks.cohen_schlenker_bank(known.analysis[1], dual)) < 1e-12


@pytest.mark.parametrize(
    "projector",
    [np.outer(VECTOR, VECTOR), np.diag([0, 1, 0, 0]), np.outer([2, 1, 1, 1], [0.2] * 4)],
)
def test_degree_one_factors_keep_the_symmetry(projector):
    bank = banks.apply_degree_one_factors(COURANT, projector)
    assert has_jiang_symmetry(bank)
    assert round_trip_error(bank) < 1e-13
    assert min(bank.sum_rules()) >= 1


def test_degree_one_factors_lengthen_an_orthogonal_bank():
    short = hx.filter_bank("hex-orth-axial")
    bank = banks.apply_degree_one_factors(short, np.outer(VECTOR, VECTOR))
    assert bank.analysis == bank.synthesis
    assert len(bank.analysis[0].values) > len(short.analysis[0].values)


def test_bad_input():
    low, dual = COURANT.synthesis[0], COURANT.analysis[0]
    generic = np.array([1, 2, 4, 2]) / 5
    for call, message in [
        (lambda: banks.cohen_schlenker_bank(low), "must sum to zero, got 4"),
        (lambda: banks.cohen_schlenker_bank(([(0, 0), (2, 0)], [1, -1])), "dependent"),
        (lambda: banks.cohen_schlenker_bank(COURANT.analysis[1], low), "not dual"),
        (lambda: banks.parametric_dual(low, dual, s12=([(0, 1)], [1])), "where q is odd"),
        (lambda: banks.apply_degree_one_factors(COURANT, np.ones((4, 4))), "its own square"),
        (lambda: banks.apply_degree_one_factors(COURANT, np.outer(generic, generic)), "commute"),
        (lambda: banks.apply_degree_one_factors(hx.filter_bank("sqrt7-haar"), np.eye(4)), "2I"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
