import numpy as np
import pytest
from numpy.testing import assert_array_equal

from drddp_gym import load_samples, save_samples
from support import ROOT

CLEAN = "step,gust é,drag\n0,0.5,-1.25\n0,2e-3,4\n1,-0.75,0.125\n1,8,9.5\n"
EXPECTED = np.array([[[0.5, -1.25], [2e-3, 4]], [[-0.75, 0.125], [8, 9.5]]])
FLAT = "0.5,-1.25\n2e-3,4\n-0.75,0.125\n8,9.5\n"


@pytest.fixture
def load(tmp_path):
    def run(content, name="data.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return load_samples(tmp_path / name, **options)

    return run


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")),
        CLEAN.replace("gust é", "порыв").encode("cp1251"),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",\n", "\n,,\n")),
        *(CLEAN.replace(",", mark) for mark in ("\t", ";", " , ")),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.upper(),
        CLEAN.replace("-", "−"),
        "Gusts in May, 2024\n\n" + CLEAN,
        "sep=;\n" + CLEAN.replace(",", ";"),
        "# " + CLEAN,
        ",step,a,b\n0,0,0.5,-1.25\n1,0,2e-3,4\n2,1,-0.75,0.125\n3,1,8,9.5\n",
        "a,b,Step\n-0.75,0.125,2\n0.5,-1.25,1.0\n8,9.5,2\n2e-3,4,1\n",
        'step,a,b\n0,"0,5","-1,25"\n0,2e-3,4\n1,"-0,75","0,125"\n1,8,"9,5"',
    ],
)
def test_tables_as_people_save_them(load, content):
    assert_array_equal(load(content, "DATA.CSV"), EXPECTED)


@pytest.mark.parametrize(
    "content",
    [
        FLAT,
        "a,b\n" + FLAT,
        "Logged gusts\n" + FLAT,
        "Run 3, 2024\na,b\n" + FLAT,
        FLAT.replace(",", " "),
        FLAT.replace(",", ";").replace(".", ","),
        ",0,1\n0,0.5,-1.25\n1,2e-3,4\n2,-0.75,0.125\n3,8,9.5\n",
        "Unnamed: 0,a,b\n0,0.5,-1.25\n1,2e-3,4\n2,-0.75,0.125\n3,8,9.5\n",
    ],
)
def test_tables_without_steps(load, content):
    assert_array_equal(load(content), EXPECTED.reshape(4, 2))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("2e-3", ""), "row 3, column 'gust é': the cell is empty"),
        (CLEAN.replace("2e-3", "NaN"), "row 3.*'NaN' is not a finite"),
        (CLEAN.replace("2e-3", "1e999"), "row 3.*too large"),
        (CLEAN.replace("2e-3", "two"), "row 3.*'two' is not a number"),
        (CLEAN.replace("2e-3,", ""), "row 3 has 2 column.*header in row 1 has 3"),
        (CLEAN + "1,1,1,1\n", "row 6 has 4 column"),
        (CLEAN + "2,1,1\n", "step 2, first in row 6, has 1 sample.*others have 2"),
        (CLEAN.replace("\n1,", "\n3,"), "row 4 has step 3, but step 1 is missing"),
        (CLEAN.replace("\n1,", "\n0.5,"), "row 4: step 0.5 is not a whole number"),
        (CLEAN.replace("step", "time"), "'time' would be read as a disturbance"),
        (CLEAN.replace("drag", "step"), "appears 2 times"),
        ("0,1\n" + FLAT, "row 1 could be a sample or pandas' numbered header"),
        ("0.5,oops\n" + FLAT, "row 1.*'oops' is not a number"),
        ("0.5x\n0.25\n", "row 1.*'0.5x' is not a number"),
        ("gust\nabout 0.5\n0.25\n", "row 2, column 'gust': 'about 0.5' is not a number"),
        ("gust\n０．５\n0.25\n", "row 2, column 'gust'"),
        ('gust\n""\n0.25\n', "row 2, column 'gust': the cell is empty"),
        ('gust\n0.5\n""\n0.25\n', "row 3, column 'gust': the cell is empty"),
        ("nan,nan\n" + FLAT, "row 1.*not a finite"),
        ("0,5\n1,25\n", "row 1: '0,5' could be two numbers, or one with a decimal comma"),
        ("a;b\n1,250;2\n", "row 2.*decimals or thousands"),
        ("a;b\n1,5;2,5\n1.5;2\n", "row 3.*decimal mark"),
        ("a,b\n", "no rows of numbers"),
        ("", "no rows of numbers"),
        ("# drddp-gym samples format 2\n" + CLEAN, "format version 2"),
    ],
)
def test_wrong_or_ambiguous_tables_name_the_row(load, content, message):
    with pytest.raises(ValueError, match=f"data.csv: .*{message}"):
        load(content)


def test_the_decimal_mark_can_be_given(load):
    assert load("0,5\n1,25\n", decimal=",").tolist() == [[0.5], [1.25]]
    assert load("0,5\n1,25\n", decimal=".").tolist() == [[0, 5], [1, 25]]


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".csv", ".tsv"])
@pytest.mark.parametrize("shape", [(4, 3, 2), (1, 1, 1), (5, 1), (3, 4)])
def test_any_dataset_reads_back_unchanged(tmp_path, suffix, shape):
    rng = np.random.default_rng(0)
    for samples in (
        rng.normal(size=shape) * 10.0 ** rng.integers(-30, 30, shape),
        np.full(shape, 1.234),
    ):
        save_samples(tmp_path / f"data{suffix}", samples)
        assert np.array_equal(load_samples(tmp_path / f"data{suffix}"), samples)


def test_array_files_that_are_refused(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}, {}]), allow_pickle=True)
    np.savez(tmp_path / "two.npz", a=EXPECTED, b=EXPECTED)
    np.save(tmp_path / "nan.npy", EXPECTED * np.nan)
    (tmp_path / "cut.npy").write_bytes((tmp_path / "nan.npy").read_bytes()[:-8])
    with (tmp_path / "claims.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(file, header)
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(101_000_000)
    for name, message in {
        "objects.npy": "nothing is unpickled",
        "two.npz": "one named 'samples'",
        "nan.npy": "is NaN",
        "cut.npy": "not a whole .npy",
        "claims.npy": "the limit is 1000 MB",
        "large.csv": "the limit is 100 MB",
        "missing.csv": "no file",
        "sheet.xlsx": "Accepted: .npy",
    }.items():
        with pytest.raises(ValueError, match=message):
            load_samples(tmp_path / name)


@pytest.mark.parametrize("suffix", ["csv", "npz"])
def test_files_of_format_1_open(suffix):
    assert_array_equal(load_samples(ROOT / f"tests/stored/samples-1.{suffix}"), EXPECTED)


@pytest.mark.parametrize("name", ["Time (s)", "t", "frame", "timestamp", "RECORD", "time_ms", "id"])
def test_a_named_clock_or_counter_is_no_disturbance(load, name):
    rows = "".join(f"{700 + 5 * k},{row}\n" for k, row in enumerate(FLAT.split()))
    for header in (f"{name},a,b\n", f"# {name},a,b\n", f"{name},a,b\n-,m/s,m/s\n"):
        assert_array_equal(load(header + rows, "log.dat"), EXPECTED.reshape(4, 2))


def test_columns_are_chosen_by_name_or_position(load, tmp_path):
    assert_array_equal(load(CLEAN, columns=["drag", 1]), EXPECTED[..., ::-1])
    assert load("u,t\n1,29.5\n2,29.1\n3,29.4\n", columns="t").tolist() == [[29.5], [29.1], [29.4]]
    save_samples(tmp_path / "data.npy", EXPECTED)
    assert_array_equal(load_samples(tmp_path / "data.npy", columns=[1]), EXPECTED[..., 1:])


def test_gap_codes_are_refused_and_an_unnamed_clock_is_warned_of(load):
    with pytest.raises(ValueError, match="row 3, column 'gust é': -9999 is a code for a gap"):
        load(CLEAN.replace("2e-3", "-9999"))
    assert load(CLEAN.replace("2e-3", "-9999"), missing=[]).min() == -9999
    with pytest.warns(UserWarning, match=r"Column 0 \(from 0\) rises evenly"):
        assert load("".join(f"{k / 20},{k % 3}.5\n" for k in range(9))).shape == (9, 2)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", [".csv", ".npy"])
def test_what_we_wrote_is_taken_at_its_word(tmp_path, suffix):
    samples = np.column_stack([np.arange(9.0), [-9999, *range(8)]])
    save_samples(tmp_path / f"data{suffix}", samples)
    assert_array_equal(load_samples(tmp_path / f"data{suffix}"), samples)


@pytest.mark.parametrize("header", ["min,max", "s,d", "time_delay,dose", "# sample data", "n,k"])
def test_a_name_alone_does_not_make_a_clock(load, header):
    assert load(f"{header}\n0,1.5\n0,2.5\n1,3.5\n1,1.5\n").shape == (4, 2)


@pytest.mark.parametrize("label", ["Mean", ""])
def test_a_row_of_totals_is_no_sample(load, label):
    rows = "".join(f"{k / 10},{k % 3}.5\n" for k in range(20))
    with pytest.raises(ValueError, match=r"row 22 has .* may be a total"):
        load(f"time,w\n{rows}{label},1.5\n")
