import numpy as np
import pytest

from drddp_gym import DRDDP, Forecaster, Log
from support import mass, slider

HOLED = np.ma.masked_equal([[0.1], [-999], [0.3]], -999)
FORECASTER = Forecaster.fit(Log(np.random.default_rng(0).normal(size=(300, 1)), 0.1))


@pytest.mark.parametrize(
    "call",
    [
        lambda: DRDDP(mass(), 100).solve([0, 0], 2, HOLED),
        lambda: DRDDP(mass(), 100).solve([0, 0], 2, [HOLED, HOLED]),
        lambda: DRDDP(mass(), 100).solve(HOLED[:2], 2, [[0]]),
        lambda: FORECASTER.samples(HOLED, 3),
        lambda: slider(dataset=HOLED),
        lambda: slider(disturbance=HOLED),
    ],
)
def test_what_lies_under_a_mask_is_never_taken_for_data(call):
    with pytest.raises(ValueError, match=r"is (masked|NaN)"):
        call()


def test_a_mask_that_hides_nothing():
    assert DRDDP(mass(), 100).solve(np.ma.array([1, 0]), 2, HOLED[::2]).converged
