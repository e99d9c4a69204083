import numpy as np
import pytest

from hexarray import banks, design


def two_orthogonal_blocks(parameters):
    t0, zeta0, t1 = parameters
    return banks.hex_block_bank(
        [banks.orthogonal_hex_block(t0, zeta0), banks.orthogonal_hex_block(t1, 0)]
    )


def lifted_courant(update):
    predict = banks.ring_filter([1 / 2])
    return banks.lifting_bank([("predict", predict), ("update", banks.ring_filter(update))])


def four_taps(parameters):
    return 2, (range(4), parameters), (range(4), parameters)


@pytest.mark.parametrize("seed", [0, 1])
def test_finds_the_published_orthogonal_bank_from_a_random_start(seed):
    best = design.optimize_smoothness(two_orthogonal_blocks, 3, sum_rules=(2, 2), seed=seed)
    assert np.round(best.sobolev, 4).tolist() == [0.9425, 0.9425]
    assert two_orthogonal_blocks(best.parameters).sum_rules() == (2, 2)


def test_climbs_along_the_sum_rules():
    best = design.optimize_smoothness(lifted_courant, [1 / 8, 0, 0], sum_rules=(2, 2), attempts=1)
    assert best.sobolev[1] > 0.908
    assert best.parameters @ [6, 6, 12] == pytest.approx(3 / 4, abs=1e-12)


def test_targets_set_the_trade_off():
    def family(parameters):
        (x,) = parameters
        if not 0 < x < 1:
            raise ValueError("x must lie between 0 and 1")
        return 2, *((range(3), np.convolve([1, 1], [1 - w / 2, w / 2])) for w in (x, 1 - x))

    for lead in 0.0, 0.3:
        best = design.optimize_smoothness(
            family, [0.4], sum_rules=(1, 1), targets=(lead, 0), attempts=2
        )
        assert best.sobolev[0] - best.sobolev[1] == pytest.approx(lead, abs=1e-4)


def test_seed_makes_it_repeatable():
    first, second, other = (
        design.optimize_smoothness(four_taps, 4, seed=seed, attempts=1, iterations=0).parameters
        for seed in (5, 5, 6)
    )
    assert first.tolist() == second.tolist() != other.tolist()


@pytest.mark.parametrize(
    ("family", "options", "error", "message"),
    [
        (four_taps, {"sum_rules": (4, 4)}, ValueError, r"met the sum rules \(4, 4\)"),
        (four_taps, {"sum_rules": 2}, ValueError, "must be pairs"),
        (four_taps, {"spread": 0}, ValueError, "spread must be positive"),
        (lambda x: banks.spline_frame(9), {}, ValueError, "domain.*c must lie in"),
        (lambda x: x, {}, TypeError, "must return a FilterBank"),
    ],
)
def test_bad_input(family, options, error, message):
    with pytest.raises(error, match=message):
        design.optimize_smoothness(family, 4, attempts=1, **options)
