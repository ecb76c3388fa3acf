import re
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter


def write(memory, rows=1500):
    series = lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=rows))
    series[rows // 2] = -9999
    lines = (f"{k / 10},{k},{value:.3f},7,ok" for k, value in enumerate(series))
    Path("mast.dat").write_text("\n".join(["time,record,[b]$u^$,level,state", *lines, ""]))


@pytest.mark.parametrize(
    ("memory", "error", "agents"),
    [(0.7, 0.714, "dr-ddp-forecast,mean-ddp-forecast,offset-free"), (0, 1, "dr-ddp,mean-ddp,")],
)
def test_it_tells_what_was_read_and_ends_with_the_agents_to_try(drddp, memory, error, agents):
    write(memory)
    status, out, _ = drddp("inspect", "mast.dat")
    assert status == 0
    assert "time (the clock); record (a counter); state (text)" in out
    assert "row 752: in column '[b]$u^$', -9999.000 is a gap code; 1 dropped" in out
    assert float(re.search(r"the forecast +([\d.]+)", out)[1]) == pytest.approx(error, abs=0.06)
    assert agents in out.splitlines()[-1]
    assert Path("mast-inspect.png").read_bytes().startswith(b"\x89PNG")


def test_a_short_log_is_still_shown_and_advice_names_the_flags(drddp):
    write(0.7, rows=12)
    status, out, _ = drddp("inspect", "mast.dat", "--columns", "2", "--out", "a.png")
    assert status == 0 and "needs 58 unbroken rows" in out and Path("a.png").exists()
    status, _, errors = drddp("inspect", "mast.dat", "--time", "record")
    assert status == 1 and "Pass --rate" in errors


def test_a_column_that_wraps_is_warned_of_and_can_be_named(drddp):
    Path("vane.csv").write_text("time,WDIR\n0,350\n1,10\n2,350\n")
    with pytest.warns(UserWarning, match="Pass --angles 'WDIR=degrees'"):
        assert re.search(r"WDIR +214 ", drddp("inspect", "vane.csv", "--dt", "0.5")[1])
    out = drddp("inspect", "vane.csv", "--dt", "0.5", "--angles", "WDIR=degrees")[1]
    assert re.search(r"WDIR +142 ", out)  # the mean of 350, 0, 10, 0 and 350
