from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from disturbances.io.loggers import PLAIN, UNTIMED, WIND, counting, replaced, table
from drddp_gym import load_log


def campbell(k, t, when, u, v):
    return f'"{str(when).removesuffix("0000")}",{k + 700},{u},{v}'


def li_cor(k, t, when, u, v):
    clock = f"{1709683199 + k // 20};{k % 20 * 50_000_000};{15 * k};{when:%F;%T}"
    return f"DATA;{clock}:{when.microsecond // 1000:03};{u};{v};{k * 37 % 256:03}"


TOA5 = """"TOA5","6843","CR3000","6843"
"TIMESTAMP","RECORD","Ux","Uy"
"TS","RN","m/s","m/s"
"","","Smp","Smp"
""".strip()
LI_COR = """Model:;LI-7500A CO2/H2O Analyzer
SN:;75H-2000
Software Version:;6.5.2
Timestamp:;23:59:59
DATAH;Seconds;Nanoseconds;Sequence Number;Date;Time;U (m/s);V (m/s);CHK"""
LABVIEW = """LabVIEW Measurement;
Writer_Version;2
Decimal_Separator;,
Date;2024/03/05
Time;23:59:59,25
***End_of_Header***;
;
Channels;2;;
Samples;40;40;
Date;2024/03/05;2024/03/05;
X0;0,0E+0;0,0E+0;
Delta_X;0,050000;0,050000;
***End_of_Header***;;;
X_Value;Wind 1;Wind 2;Comment"""
BUOY = "#YY  MM DD hh mm WSPD GST  WVHT\n#yr  mo dy hr mn m/s  m/s     m"
ROS = "%time,field.header.seq,field.header.frame_id,field.x,field.y"
FILES = {
    "Campbell": (table(TOA5, campbell), {}),
    "LI-COR": (table(LI_COR, li_cor).replace(";", "\t"), {"columns": ["U", "v (M/S)"]}),
    "LabVIEW": (table(LABVIEW, "{t:.6f};{u};{v}").replace(".", ",").replace(";", "\t"), {}),
    "Gill": (
        table("", "\x02Q,{u:+07.3f},{v:+07.3f},M,00,\x03{k:02X}"),
        {"columns": [1, 2], "rate": 20},
    ),
    "rosbag": (
        table(ROS, counting(1709683199 * 10**9, 5 * 10**7, "{},7,map,{},{}")),
        {"columns": ["field.x", "field.y"]},
    ),
    "ROS 2": (
        table(
            "stamp.sec,stamp.nanosec,x,y",
            lambda k, t, when, u, v: f"{k // 20},{k % 20 * 5 * 10**7},{u},{v}",
        ),
        {},
    ),
    "PX4": (table("timestamp,north,east", counting(81234567, 50_000)), {"unit": "us"}),
    "PX4, by its counts": (table("timestamp,n,e", counting(81234567, 50_000)), {"rate": 1e6}),
    "PX4, by its rows": (table("timestamp,n,e", counting(81234567, 50_000)), {"rate": 20}),
    "ArduPilot": (table("TimeUS,VWN,VWE", counting(81234567, 50_000)), {}),
    "Arduino": (table("millis,u,v", counting(1234, 50)), {}),
    "Unix seconds": (table("time,u,v", counting(1709683199.0, 0.05)), {}),
    "Unix milliseconds": (table("timestamp,u,v", counting(1709683199000, 50)), {}),
    "a unit in brackets": (table("t [ms],u,v", counting(0, 50)), {}),
    "a row of units": (table("time,u,v\nms,m/s,m/s", counting(0, 50)), {}),
    "frames": (table("frame,u,v", counting(700, 5)), {"rate": 100}),
    "a spreadsheet's days": (
        table("Time,u,v", counting(45356.5, 0.05 / 86400, "{:.9f},{},{}")),
        {},
    ),
    "a spreadsheet's minutes": (table("Time,u,v", "{when:%M:%S.%f},{u},{v}"), {}),
    "German": (
        table(
            "Datum;Uhrzeit;u;v",
            lambda k, t, when, u, v: (
                f"{when:%d.%m.%Y;}" + f"{when:%T.%f};{u};{v};".replace(".", ",")
            ),
        ),
        {},
    ),
    "American": (table("when,u,v", "{when:%m/%d/%Y %I:%M:%S.%f %p},{u},{v}"), {"dayfirst": False}),
    "a month's name": (table("when,u,v", "{when:%d-%b-%Y %T.%f},{u},{v}"), {}),
    "a time of day": (table("when,u,v", "{when:%T.%f},{u},{v}"), {}),
    "a zone that changes": (
        table(
            "when,u,v",
            lambda k, t, when, u, v: (
                f"{when + timedelta(hours=k // 20):%FT%T.%f}+0{k // 20}:00,{u},{v}"
            ),
        ),
        {},
    ),
    "whole seconds": (table("when,u,v", "{when:%F %T},{u},{v}"), {"rate": 20}),
    "pandas' index": (table(",u,v", "{when},{u},{v}"), {}),
    "spaces": (table("Time (s)   u (m/s)  v (m/s)", "{t:8.2f} {u:8} \t{v:8}"), {}),
    "spaces in the clock": (table("time u v", "{when:%F %T.%f} {u} {v}"), {}),
    "savetxt": (table("# made today\n# t u v", "{t:.18e} {u:.18e} {v:.18e}"), {}),
    "no header": (table("", "{t:.2f},{u},{v}"), {"time": 0}),
    "text": (table("note , time , u , v ,", '"calm, so far",{t:.2f},{u},{v},'), {}),
    "a name of two lines": (PLAIN.replace(",u,", ',"u\n(m/s)",'), {"columns": ["u", "v"]}),
    "a temperature": (table("time,t,u,v", "{t:.2f},2{k:02}.5,{u},{v}"), {"columns": ["u", "v"]}),
    "the header again": (PLAIN.replace("\n1.00", "\ntime,u,v\n# again\n\n1.00"), {}),
    "HOBO": (
        table('"Plot Title: 1"\n"#","Date Time","u","v","End Of File"', "{k},{when},{u},{v},"),
        {"columns": ["u", "v"]},
    ),
    "R's row names": (table('"time" "u" "v"', '"{k}" {t:.2f} {u} {v}'), {}),
    "another mark for comments": (table("! Time u v\n! (s) (m/s) (m/s)", "{t:.2f} {u} {v}"), {}),
    "GPS": (table("UTC,u,v", "{when:%H%M%S.%f},{u},{v}"), {}),
    "UTF-16": (PLAIN.replace("\n", "\r\n").encode("utf-16"), {}),
    "a power cut": (PLAIN + "\0" * 500, {}),
    "no last newline": (PLAIN.strip(), {}),
}


@pytest.mark.parametrize("kind", FILES)
def test_files_as_instruments_write_them(load, kind):
    content, options = FILES[kind]
    log = load(content, **options)
    assert (log.dt, len(log.pieces), log.dropped) == (0.05, 1, 0)
    assert_array_equal(log.pieces[0], WIND)


@pytest.mark.parametrize(
    "content",
    [
        table(BUOY, "{when:%Y %m %d %H %M} {u:5} {v:5}  MM", 600, range(39, -1, -1)),
        table(BUOY, "{when:%Y %m %d %H %M} {u:5} {v:5} 99.00", 600).replace("99.00", "9999"),
        table("TIMESTAMP_START,u,v", "{when:%Y%m%d%H%M},{u},{v}", 600),
        table(
            "date,time,u,v", "{when:%d/%m/%y,%H:%M},{u},{v}", 600, start=datetime(2024, 3, 12, 22)
        ),
    ],
)
def test_weather_stations(load, content):
    log = load(content)
    assert log.dt == 600
    assert_array_equal(log.pieces, [WIND])


def test_each_value_of_the_group_is_a_series(load):
    text = table("# id frame x y", lambda k, t, when, u, v: f"{9 - k % 2} {k // 2} {u} {v}")
    assert_array_equal(load(text, group="id", rate=25).pieces, [WIND[::2], WIND[1::2]])
    with pytest.raises(ValueError, match="Pass group='id'"):
        load(text, rate=25)


def test_a_file_of_many_blocks(load):
    values = np.random.default_rng(2).normal(size=130_000).round(4)
    rows = (f"{k / 20},{'' if k == 120_000 else value},ok\n" for k, value in enumerate(values))
    seen = []
    log = load("time,u,state\n" + "".join(rows), progress=lambda *done: seen.append(done))
    assert_array_equal(np.concatenate(log.pieces)[:, 0], np.delete(values, 120_000))
    assert log.origin.gaps[0].line == 120_002
    assert log.origin.left_out == {"time": "the clock", "state": "text"}
    assert len(seen) > 1 and seen[-1][0] == seen[-1][1]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (UNTIMED, {}, "no clock is evident.*rate="),
        (table("", "{t:.2f},{u}"), {}, "rises evenly: time=0"),
        (FILES["American"][0], {}, "day and month cannot be told apart"),
        (FILES["PX4"][0], {}, "rises by 50000.*unit cannot be told"),
        (table("time,u,v", counting(45356.0, 1 / 24)), {}, "seconds, or days"),
        (table("time,u,v", "{when:%H:%M},{u},{v}", 60), {}, "hours and minutes, or minutes and"),
        (table("time,u,v", "{when:%H%M},{u},{v}", 600), {}, "hours and minutes, or minutes and"),
        (table("time,u,v", counting(2460375.5, 1 / 144)), {}, "seconds, or days"),
        (
            table("time,sensor,u", lambda k, t, when, u, v: f"{t:.2f},{'NS'[k % 2]},{u}"),
            {},
            "several series.*group='sensor'",
        ),
        (FILES["frames"][0], {}, "'frame' counts.*rate="),
        (FILES["whole seconds"][0], {}, "rows share a time"),
        (PLAIN, {"rate": 10}, "rate is 10, but the clock.*shows 20"),
        (PLAIN, {"columns": ["uu"]}, "no column 'uu'. Did you mean 'u'"),
        (PLAIN, {"columns": [3]}, "from 0 to 2"),
        (PLAIN, {"columns": ["u"], "time": "u"}, "different columns"),
        (PLAIN, {"dayfirst": True}, "dayfirst has no effect"),
        (UNTIMED, {"rate": 20, "unit": "ms"}, "no effect without a clock"),
        (FILES["text"][0], {"columns": ["note"]}, "'note' has no readings"),
        (replaced(PLAIN, 5, '0.25,"1,234.5",1'), {}, "row 7.*thousands"),
        (PLAIN.replace(".", ","), {}, "most rows do not have the table's 3 column"),
        (replaced(PLAIN, 5, "0.25,(1.5),1"), {}, "row 7.*sign in brackets"),
        (replaced(PLAIN, 5, "０．２５,1.5,1"), {}, "row 7.*not ASCII"),
        (b"PK\x03\x04...", {}, "not a text table"),
        ("time,u\n", {}, "no rows of numbers"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals_name_their_cause(load, content, options, message):
    with pytest.raises(ValueError, match=f"mast.dat: .*{message}"):
        load(content, **options)


def test_the_size_limit(tmp_path):
    with (tmp_path / "large").open("wb") as file:
        file.truncate(1_001_000_000)
    with pytest.raises(ValueError, match="the limit is 1,000 MB"):
        load_log(tmp_path / "large")


def test_a_name_with_a_space_may_shift_the_names_after_it(load):
    text = table("time Wind Speed Gust", "{t:.2f} {u} {v}")
    with pytest.warns(UserWarning, match="'Speed' is not column 2"):
        load(text, columns=["Speed"])


@pytest.mark.parametrize("row", ["T+{k}s {u},{v}", "[{k:05d}] {u},{v}", "U={u},{v}"])
def test_a_reading_that_shares_its_cell_with_text_is_not_dropped_in_silence(load, row):
    with pytest.warns(UserWarning, match=f"seems to hold readings.*{WIND[0, 0]}"):
        assert_array_equal(load(table("", row), rate=20).pieces[0], WIND[:, 1:])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("text", ["firmware 2.5", "host 10.0.0.{k}", "run {k}"])
def test_other_text_with_digits_is_left_out_quietly(load, text):
    assert_array_equal(load(table("note,u,v", text + ",{u},{v}"), rate=20).pieces[0], WIND)
