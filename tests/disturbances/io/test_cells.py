import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from drddp_gym.disturbances.io.cells import Block


@settings(max_examples=200, deadline=None, derandomize=True)
@given(st.lists(st.text("0123456789.-+e_", max_size=20) | st.floats().map(repr), min_size=1))
def test_numbers_are_read_exactly_as_python_reads_them(cells):
    def python(cell):
        try:
            return float(cell) if "_" not in cell and "inf" not in cell else np.nan
        except ValueError:
            return np.nan

    block = Block("".join(f"x,{cell}\n" for cell in cells).encode(), ",")
    assert_array_equal(block.numbers(1)[0], [python(cell) for cell in cells])


@pytest.mark.parametrize("form", ["{!r}", "{:.18e}", "{:.15f}", "{:+.3E}"])
def test_long_numbers_are_right_to_the_last_bit(form):
    rng = np.random.default_rng(3)
    cells = [
        form.format(v)
        for v in (rng.normal(size=30_000) * 10.0 ** rng.integers(-4, 4, 30_000)).tolist()
    ]
    values, _ = Block("\n".join([*cells, ""]).encode(), ",").numbers(0)
    assert values.tolist() == list(map(float, cells))
