"""The statistical assertions fail on made-up faults, and pass without them."""

import numpy as np
import pytest
import xarray as xr
from helpers import assert_agrees, assert_honest, honest_sample


def passes(check, *arguments):
    try:
        check(*arguments)
    except AssertionError:
        return False
    return True


@pytest.mark.parametrize("blocks", [6, 16, 64])
@pytest.mark.parametrize(("factor", "least", "most"), [(0.8, 0, 5), (1, 99, 100), (1.2, 0, 10)])
def test_errors_that_are_off_by_a_fifth_are_not_honest(blocks, factor, least, most):
    samples = np.random.default_rng(0).standard_t(blocks - 1, (100, honest_sample(blocks)))
    assert least <= sum(passes(assert_honest, each / factor, blocks) for each in samples) <= most


def test_honesty_needs_enough_numbers():
    deviations = np.random.default_rng(0).standard_t(15, honest_sample())
    with pytest.raises(AssertionError, match="too few"):
        assert_honest(deviations[1:])
    assert not passes(assert_honest, np.append(deviations, np.nan))


def measured(mean, error, errors_from="packs", inflation=1):
    noise = np.random.default_rng(0).normal(size=16)
    blocks = mean + 4 * error * (noise - noise.mean()) / noise.std(ddof=1)
    return xr.Dataset(
        {"R": mean, "R_err": inflation * error, "R_blocks": ("block", blocks)},
        attrs={"errors_from": errors_from},
    )


@pytest.mark.parametrize("errors_from", ["packs", "time blocks"])
def test_an_inflated_error_earns_no_agreement(errors_from):
    right = measured(1, 1e-3, errors_from)
    assert_agrees(measured(1.004, 1e-3, errors_from), "R", 1)
    assert_agrees(measured(1.004, 1e-3, errors_from), "R", right)
    for inflation in (1, 1.2, 2, 10):
        wrong = measured(1.012, 1e-3, errors_from, inflation)
        assert not passes(assert_agrees, wrong, "R", 1)
        assert not passes(assert_agrees, right, "R", wrong)


@pytest.mark.parametrize(
    ("errors_from", "inflation"),
    [("packs", 0.8), ("packs", 1.2), ("packs", np.nan), ("time blocks", 0.2), ("time blocks", 5)],
)
def test_the_error_must_be_that_of_the_blocks(errors_from, inflation):
    with pytest.raises(AssertionError, match="not the blocks'"):
        assert_agrees(measured(1, 1e-3, errors_from, inflation), "R", 1)


@pytest.mark.parametrize(
    ("expected", "error", "options"),
    [(1, 0.04, {}), (0, 0.002, {}), (1, 1e-3, {"expected_err": 0.04}), (1, 1e-3, {"error_below": 5e-4})],
)
def test_noise_earns_no_agreement(expected, error, options):
    with pytest.raises(AssertionError, match="too large for a sharp test"):
        assert_agrees(measured(expected, error), "R", expected, **options)
