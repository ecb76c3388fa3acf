import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from disturbances.io.loggers import PLAIN, UNTIMED, WIND, replaced, table
from drddp_gym import load_log


@pytest.mark.parametrize(
    ("lines", "dropped", "cause"),
    [
        (["0.25,,1.0"], 1, "in column 'u', the cell is empty"),
        (['0.25,1.0,"NAN"'], 1, "'NAN' is not a finite"),
        (["0.25,-9999,1.0"], 1, "-9999 is a gap code"),
        (["0.25,999.9,1.0"], 1, "999.9 is a gap code"),
        (["0.25,9.96921e36,1.0"], 1, "is a gap code"),
        (["0.25,-2147483648,1.0"], 1, "is a gap code"),
        (["0.25,1.0,-888.8"], 1, "is a gap code"),
        (["0.25,-1e10,1.0"], 1, "is a gap code"),
        (["0.25,ERR,1.0"], 1, "'ERR' is not a number"),
        (["0.25,1.0"], 1, "too few or too many"),
        (["0.25,1.0,2.00.30,1.0"], 1, "too few or too many"),
        ([",1.0,1.0"], 1, "time is not known"),
        ([",,"], 1, "the row is empty"),
        ([], 0, "the clock jumps by 0.1 s"),
    ],
)
def test_a_gap_ends_a_piece_and_is_reported(load, lines, dropped, cause):
    log = load(replaced(PLAIN, 5, *lines))
    assert [piece.tolist() for piece in log.pieces] == [WIND[:5].tolist(), WIND[6:].tolist()]
    ((line, rows, why),) = log.origin.gaps
    assert (line, rows, log.dropped) == (7, dropped, dropped)
    assert cause in why


@pytest.mark.parametrize("line", [",", "u,v", "logger restarted", "NaN,NaN", "# 1.5,2.5"])
def test_with_no_clock_any_stray_line_may_be_a_gap(load, line):
    assert [len(piece) for piece in load(replaced(UNTIMED, 5, line), rate=20).pieces] == [5, 34]


def test_in_one_column_a_blank_line_is_a_gap(load):
    log = load(replaced(table("u", "{u}"), 5, ""), rate=20)
    assert [len(piece) for piece in log.pieces] == [5, 34]


def test_resampling_never_bridges_a_gap_and_a_warning_tells_of_it(tmp_path):
    (tmp_path / "log").write_text(replaced(PLAIN, 5, "0.25,-9999,-9999"))
    with pytest.warns(UserWarning, match="1 of its 40 rows were dropped. The first is at row 7"):
        log = load_log(tmp_path / "log", dt=0.1)
    assert [piece.tolist() for piece in log.pieces] == [WIND[:5:2].tolist(), WIND[6::2].tolist()]
    halves = log.resampled(0.05).pieces[0]
    assert_allclose(halves[1], (WIND[0] + WIND[2]) / 2)


@pytest.mark.parametrize("length", range(1, 8))
def test_a_last_line_cut_short_is_dropped(load, length):
    log = load(PLAIN.strip()[:-length])
    assert_array_equal(log.pieces, [WIND[:-1]])
    assert log.dropped == 1


def test_codes_that_are_real_readings_and_codes_of_ones_own(load):
    pressures = "p\n" + "\n".join(f"{p:.1f}" for p in np.arange(998, 1002, 0.1)[::-1])
    assert load(pressures, rate=1).rows == 40
    assert load(replaced(PLAIN, 5, "0.25,-9999,1"), missing=[]).rows == 40
    assert load(replaced(PLAIN, 5, "0.25,-5,1"), missing=-5).rows == 39


@pytest.mark.parametrize("steps", [(2.5, 2.5, 5), (1, 1, 1, 1, 20), (4, 4, 4, 8, 4, 12)])
def test_a_hole_much_shorter_than_dt_is_no_gap(load, steps):
    times = np.cumsum([0, *steps * 200]) / 1000
    times[500:] += 0.3
    log = load("time,u\n" + "".join(f"{t:.4f},{3 * t:.4f}\n" for t in times), dt=0.1)
    assert [gap.line for gap in log.origin.gaps] == [502]
    for piece, start in zip(log.pieces, times[[0, 500]], strict=True):
        assert_allclose(piece[:, 0], 3 * (start + 0.1 * np.arange(len(piece))), atol=1e-9)


def test_a_dropped_row_that_is_bridged_is_still_reported(load):
    log = load(replaced(PLAIN, 5, "0.25,,1.0"), dt=0.5)
    assert_allclose(log.pieces, [WIND[::10]])
    assert log.dropped == 1
