import numpy as np
import pytest
from numpy.testing import assert_array_equal

from disturbances.io.loggers import WIND, replaced, table
from drddp_gym import load_samples

SETTINGS = "X0\t0.0\nDelta_X\t0.1\n***End_of_Header***\nX_Value\tF\tComment"


@pytest.mark.parametrize("rows", [3, 40])
@pytest.mark.parametrize(
    ("header", "row"),
    [
        (SETTINGS, "\t{u}"),
        ("LabVIEW Measurement\t\nChannels\t1\nTime\t12:00:00.5\nSamples\t40\n" + SETTINGS, "\t{u}"),
        (SETTINGS.replace("\t", ","), ",{u}"),
        ("x0;0.0\nk;2\ndt;0.1\nF;Comment", "{u};"),
        ("N,40\nT0,0.5\nF", "{u}"),
        ("".join(f"gain{k},{k}\n" for k in range(20)) + "F,Comment", "{u},"),
    ],
)
def test_settings_above_the_names_are_no_data(load, tmp_path, header, row, rows):
    log = load(table(header, row, rows=range(rows)), rate=10)
    assert (log.columns, log.dt) == (["F"], 0.1)
    assert_array_equal(log.pieces, [WIND[:rows, :1]])
    assert_array_equal(load_samples(tmp_path / "mast.dat"), WIND[:rows, :1])


def test_settings_that_come_again_are_no_data(load):
    text = table(SETTINGS, "\t{u}", rows=range(20))
    text += table(SETTINGS.replace("0.0", "2.0"), "\t{u}", rows=range(20, 40))
    assert_array_equal(np.concatenate(load(text, rate=10).pieces), WIND[:, :1])


@pytest.mark.parametrize(
    "cell",
    ['"say ""hi""\nthere"', '"a, b\r\n\r\n1.5,2.5"', '"\n"', '"""\n"""', '"a' + "\nb" * 9 + '"'],
)
def test_a_quoted_cell_may_hold_line_breaks_and_quotes(load, cell):
    u, v = WIND[5]
    log = load(replaced(table("time,note,u,v", "{t:.2f},ok,{u},{v}"), 5, f"0.25,{cell},{u},{v}"))
    assert_array_equal(log.pieces, [WIND])


def test_a_stray_quote_swallows_no_rows(load):
    log = load(
        table("time,u,v,note", lambda t, u, v, k, **_: f"{t:.2f},{u},{v},{chr(34) * (k == 4)}a")
    )
    assert_array_equal(log.pieces, [WIND])
