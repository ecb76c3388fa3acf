from datetime import datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from disturbances.io.loggers import WIND, counting, table


@pytest.mark.parametrize(
    ("header", "row", "dt", "options"),
    [
        ("date,u,v", "{when:%Y%m%d},{u},{v}", 86400, {}),
        ("MESS_DATUM,u,v", "{when:%Y%m%d%H},{u},{v}", 3600, {}),
        ("time,u,v", "{when:%H%M%S},{u},{v}", 10, {}),
        ("date,time,u,v", "{when:%Y%m%d,%H%M%S},{u},{v}", 2, {}),
        ("date,time,u,v", "{when:%Y%m%d,%H%M%S},{u},{v}", 10, {}),
        ("time,u,v", "{when:%H%M},{u},{v}", 600, {"unit": "min"}),
        ("time,u,v", counting(739316.5, 1 / 86400, "{:.9f},{},{}"), 1, {}),
        ("DOY,u,v", counting(65, 1 / 144, "{:.8f},{},{}"), 600, {"time": "DOY"}),
        ("time_ms,u,v", counting(20240301, 0.5), 0.0005, {}),
        ("time,u,v", counting(130000, 50), 50, {"unit": "s"}),
    ],
)
def test_dates_and_times_written_as_one_number(load, header, row, dt, options):
    log = load(table(header, row, dt, start=datetime(2024, 3, 5, 23, 57)), **options)
    assert log.dt == pytest.approx(dt) and len(log.pieces) == 1
    assert_allclose(log.pieces[0][:39], WIND[:39], atol=1e-3)


def test_a_clock_that_jitters_is_resampled(load):
    times = np.arange(2000) * 0.05 + np.random.default_rng(1).uniform(-0.01, 0.01, 2000)
    log = load("time,u\n" + "".join(f"{t:.6f},{3 * t:.6f}\n" for t in times))
    assert (log.dt, len(log.pieces)) == (0.05, 1)
    assert_allclose(log.pieces[0][:, 0], 3 * (times[0] + 0.05 * np.arange(log.rows)), atol=1e-5)


def test_a_rounded_clock_is_no_jitter(load):
    log = load(table("time,u,v", "{t:.3f},{u},{v}", dt=1 / 30))
    assert log.dt == 1 / 30
    assert_array_equal(log.pieces, [WIND])


def test_a_coarse_clock_still_shows_lost_rows(load):
    rows = [k for k in range(40) if k != 17]
    log = load(table("when,u,v", "{when:%F %T},{u},{v}", 0.2, rows), rate=5)
    assert [piece.tolist() for piece in log.pieces] == [WIND[:15].tolist(), WIND[20:].tolist()]


@pytest.mark.parametrize("rest", [",{u},{v}", " {u} {v}", "\t{u}\t{v}", " {u},{v}", " -> {u},{v}"])
@pytest.mark.parametrize(
    "stamp",
    [
        "{when:%a %b %e %H:%M:%S %Y}",
        "{when:%a %b %d %H:%M:%S +0100 %Y}",
        "{when:%b %e %T}",
        "{when:%d %B %Y %T}",
        "{when:%Y-%b-%d %T}",
        "{when:%T.%f}",
        "[{when}]",
        "[{when:%a %b %e %T %Y}]",
        "[{when:%d/%b/%Y:%T -0500}]",
    ],
)
def test_stamps_as_terminals_and_scripts_write_them(load, stamp, rest):
    log = load(table("", stamp + rest, dt=1))
    assert log.dt == 1
    assert_array_equal(log.pieces, [WIND])


def test_a_signed_reading_after_a_stamp_is_no_zone(load):
    log = load(table("", lambda k, when, **_: f"{when:%d %b %Y %T} -{1000 + k % 7} -12", dt=1))
    assert log.pieces[0][:2].tolist() == [[-1000, -12], [-1001, -12]]


@pytest.mark.parametrize(
    ("header", "stamp"),
    [("date time u [m/s] v [m/s]", "%d-%b-%Y %T"), ("weekday date time u v", "%a %d-%b-%Y %T")],
)
def test_a_stamp_whose_parts_have_names_keeps_its_columns(load, header, stamp):
    log = load(table(header, f"{{when:{stamp}}} {{u}} {{v}}", dt=1), columns=["u", "v"])
    assert_array_equal(log.pieces, [WIND])


def hourly(header, row, dt=3600, rows=range(40)):
    return table(header, row + ",{u},{v}", dt, rows, datetime(2024, 3, 5, 12))


def daily(stamp, rows=range(28)):
    return table("date,u,v", f"{{when:{stamp}}},{{u}},{{v}}", 86400, rows, datetime(2024, 3, 1))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("content", "options", "dt"),
    [
        (hourly("time,u,v", "{when:%H%M}", rows=range(3)), {"unit": "min"}, 3600),
        (hourly("time,u,v", "{when:%H%M}", 10800), {"unit": "min"}, 10800),
        (hourly("time,u,v", "{when:%H%M}"), {"unit": "hhmm"}, 3600),
        (hourly("time,u,v", "{when:%H%M%S}", 60), {"unit": "s"}, 60),
        (hourly("hhmm,u,v", "{when:%H%M}", 1800), {}, 1800),
        (hourly("YY,MM,DD,hhmm,u,v", "{when:%y,%m,%d,%H%M}").replace(",", " "), {}, 3600),
        (hourly("YY,MM,DD,hhmm,u,v", "{when:%y,%m,%d,%H%M}", 86400), {}, 86400),
        (hourly("year,month,day,time,u,v", "{when:%Y,%m,%d,%H%M}"), {"unit": "min"}, 3600),
        (hourly("Year,Month,Day,Hour,u,v", "{when:%Y,%m,%d,%H%M}"), {}, 3600),
        (hourly("Year,Month,Day,Hour,u,v", "{when:%Y,%m,%d,%H}"), {}, 3600),
        (hourly("date,time,u,v", "{when:%F,%H%M}", 90000), {"unit": "min"}, 90000),
        (hourly("date,time,u,v", "{when:%Y%m%d,%H%M}", 90000), {"unit": "hhmm"}, 90000),
        (hourly("date,time,u,v", "{when:%F,%H%M%S}", 600), {"rate": 1 / 600}, 600),
        (table("time,u,v", counting(1200, 100), rows=range(9)), {"rate": 1 / 60}, 6000),
        (table("time [min],u,v", counting(1200, 100), rows=range(9)), {}, 6000),
        (daily("%y-%m-%d"), {"yearfirst": True}, 86400),
        (daily("%y-%b-%d"), {"yearfirst": True}, 86400),
        (daily("%y%m%d", range(40)), {}, 86400),
        (daily("%d-%m-%y"), {}, 86400),
        (daily("%d.%m.%y"), {}, 86400),
        (daily("99/%m/%d"), {}, 86400),
        (hourly("when,u,v", "{when:%FT%H:%M}.5", 60), {}, 60),
        (hourly("when,u,v", "{when:%Y%m%dT%H%MZ}", 600), {}, 600),
        (hourly("when,u,v", "{when:%Y%m%dT%H%M%S+0100}", 5), {}, 5),
        (hourly("when,u,v", "{when:%Y%m%dT%H}"), {}, 3600),
        (hourly("when,u,v", "{when:%FT%HZ}"), {}, 3600),
        (hourly("when,u,v", "{when:%Y-%jT%H:%M}"), {}, 3600),
    ],
    ids=lambda value: str(value)[:36],
)
def test_short_forms_of_dates_and_times(load, content, options, dt):
    log = load(content, **options)
    assert log.dt == pytest.approx(dt)
    assert_array_equal(log.pieces, [WIND[: content.count("\n") - 1]])


@pytest.mark.parametrize(("stamp", "dt"), [("22:0{}.{}", 30), ("0{}.{}", 1800)])
def test_a_fraction_is_of_the_field_that_it_follows(load, stamp, dt):
    rows = (f"2024-03-05T{stamp.format(k // 2, k % 2 * 5)},{k}\n" for k in range(8))
    log = load("when,u\n" + "".join(rows))
    assert (log.dt, len(log.pieces), log.rows) == (dt, 1, 8)


@pytest.mark.parametrize(
    "stamp", ["%y-%m-%d", "%y/%m/%d", "%y.%m.%d", "%y-%b-%d", "%y-%m-%d 06:00"]
)
def test_a_year_that_may_come_first_is_asked_about(load, stamp):
    with pytest.raises(ValueError, match=r"year may come first.*yearfirst=True"):
        load(daily(stamp))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("per_second", [10**9, 10**6])
@pytest.mark.parametrize("options", [{}, {"time": 0}, {"columns": [3, 4]}, {"rate": 20}])
def test_seconds_and_their_parts_need_no_names(load, per_second, options):
    def row(k, u, v, **_):
        return f"{1700000000 + k // 20},{k % 20 * per_second // 20},map,{u},{v}"

    log = load(table("", row), **options)
    assert log.dt == 0.05
    assert_array_equal(log.pieces, [WIND])
