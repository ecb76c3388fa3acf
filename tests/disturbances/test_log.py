import numpy as np
import pytest

from drddp_gym import Log

WIND = np.random.default_rng(0).normal([2, -1], 0.5, (40, 2))


@pytest.mark.parametrize(
    ("pieces", "message"),
    [
        ([], "at least one"),
        ([WIND, WIND[:, :1]], "1 column"),
        ([WIND * np.nan], "NaN"),
        ("a", "load_log"),
        (np.ma.masked_less(WIND, -1.5), "masked"),
    ],
)
def test_a_log_from_arrays_is_checked(pieces, message):
    with pytest.raises(ValueError, match=message):
        Log(pieces, 0.1)
