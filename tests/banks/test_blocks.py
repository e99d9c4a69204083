import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hexarray import banks, design
from tests.banks.support import distance, has_jiang_symmetry, round_trip_error, turned

seeds = st.integers(0, 2**32)
MIRROR = [[-1, 0], [1, 1]]


def is_axial(bank):
    kept = [*bank.analysis[:2], *bank.synthesis[:2]]
    return all(distance(turned(taps, MIRROR), taps) < 1e-10 for taps in kept)


@given(seeds, st.integers(1, 4))
def test_hexagonal_blocks_keep_their_symmetry(seed, count):
    random = np.random.default_rng(seed)
    shifts = random.choice([1, -1], count - 1)
    rows = random.normal([1, 0, 0, 1, 0, 0], 0.15, (count, 6))
    signs = random.choice([1, -1], (count, 4))
    rotational, axial, orthogonal, allen = (
        banks.hex_block_bank(blocks, shifts)
        for blocks in (
            [banks.rotational_block(*row) for row in rows],
            [banks.axial_block(*row[:5]) for row in rows],
            map(banks.orthogonal_hex_block, rows[:, 0], rows[:, 1] / 3, signs[:, 0], signs),
            map(banks.allen_block, rows[:, 0], signs),
        )
    )
    for bank in rotational, axial, orthogonal, allen:
        assert round_trip_error(bank) < 1e-12
        assert has_jiang_symmetry(bank)
    assert [is_axial(bank) for bank in (rotational, axial, allen)] == [False, True, True]
    assert orthogonal.analysis == orthogonal.synthesis
    assert allen.analysis == allen.synthesis


@pytest.mark.parametrize(("signs", "sign"), [((1, -1, -1, 1), 1), ((1, -1, 1, 1), -1)])
def test_allen_signs_give_equation_43(signs, sign):
    b = 0.3
    expected = banks.axial_block(sign * (1 - 3 * b**2), 2 * b, sign * 2 * b, -1 - b**2, 2 * b**2)
    np.testing.assert_allclose(banks.allen_block(b, signs), expected / (1 + 3 * b**2))


@pytest.mark.parametrize("equations", list(itertools.product([46, 47], repeat=2)))
def test_dense_blocks_equal_the_printed_matrix_product(equations):
    rows = np.random.default_rng(1).normal([2, 0, 0, 0, 2, 0], 0.4, (2, 6))
    bank = banks.dense_axial_bank(rows, [-1, 1], equations)
    omega = np.array([0.7, -1.9])

    def phases(factor):
        z1, z2 = np.exp(-1j * factor * omega)
        return np.array([1 / (z1 * z2), z1, z2])

    expected = np.append(1, phases(1)) / 2
    for (a, b, c, t1, first, second), sign, equation in zip(rows, [-1, 1], equations, strict=True):
        t3, t4, t5, t2 = first, second, b * t1 / a, b * t1 / a
        if equation == 47:
            t3, t4, t5, t2 = c * t1 / a, c * t1 / a, first, second
        w = 1 / phases(2 * sign)
        block = np.full((4, 4), t1, dtype=complex)
        block[0] = a, *(b + c * w)
        block[1:, 1:] = np.where(np.eye(3), t5 + t3 * w, t2 + t4 * w)
        expected = block / 2 @ expected
    axial = [omega[0], omega.sum()]
    np.testing.assert_allclose(
        [design.frequency_response(taps, axial) / 4 for taps in bank.synthesis], expected
    )
    assert round_trip_error(bank) < 1e-12
    assert has_jiang_symmetry(bank)
    assert is_axial(bank)


@pytest.mark.parametrize("equation", [30, 31, 32, 33])
@pytest.mark.parametrize("sign", [1, -1])
def test_orthogonal_sqrt5_families(equation, sign):
    blocks = [banks.orthogonal_sqrt5_block(t, 0.21, equation, sign) for t in (0.37, -2, 0.1)]
    bank = banks.sqrt5_bank(blocks, toggle=sign < 0)
    assert bank.analysis == bank.synthesis
    assert round_trip_error(bank) < 1e-13
    assert has_jiang_symmetry(bank, [[0, -1], [1, 0]])


def test_blocks_on_a_skewed_lattice():
    blocks = np.random.default_rng(0).normal(np.eye(6), 0.2, (3, 6, 6))
    digits = list(itertools.product(range(2), range(3)))
    assert round_trip_error(banks.block_bank([[2, 1], [0, -3]], digits, blocks)) < 1e-13


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: banks.orthogonal_hex_block(1, 0.6), r"zeta must lie in \[-0.833333, 0.5\]"),
        (lambda: banks.orthogonal_hex_block(1, 0, 0), "root_sign must be one of"),
        (lambda: banks.allen_block(np.inf), "finite"),
        (lambda: banks.orthogonal_sqrt5_block(0, 0, 34), r"\[30, 31, 32, 33\]"),
        (lambda: banks.hex_block_bank([]), "number of blocks must be from 1"),
        (lambda: banks.hex_block_bank([np.eye(4), np.ones((4, 4))]), "block 1 is singular"),
        (lambda: banks.hex_block_bank([np.eye(4)] * 2, [1, 1]), "length 1"),
        (lambda: banks.sqrt5_bank([np.eye(4)]), "5 × 5"),
        (lambda: banks.block_bank(2, [0, 2], [np.eye(2)], lattice="line"), "each of.*2 cosets"),
        (lambda: banks.dense_axial_bank([(1, 1, 1, 1, 2, 2)]), "t3 ≠ t4"),
        (lambda: banks.dense_axial_bank([(0, 1, 1, 1, 2, 1)], equations=47), "a ≠ 0, t5 ≠ t2"),
        (lambda: banks.dense_axial_bank([(1, 1, 1)]), "row of 6"),
    ],
)
def test_parameters_outside_the_domain(call, message):
    with pytest.raises(ValueError, match=message):
        call()
