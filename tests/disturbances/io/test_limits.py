import tracemalloc
import zipfile

import numpy as np
import pytest

from drddp_gym import load_log, load_samples

WIDE = ",".join(f"c{i}" for i in range(1000)) + "\n" + (",".join(["1.5"] * 1000) + "\n") * 3


@pytest.fixture
def peak():
    tracemalloc.start()
    yield lambda: tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()


def test_blank_lines_cost_no_memory_for_each_column(tmp_path, peak):
    (tmp_path / "wide.csv").write_text(WIDE + "\n" * 10**6)
    assert load_samples(tmp_path / "wide.csv").shape == (3, 1000)
    assert peak() < 1e8


@pytest.mark.parametrize("line", [",\n", "# a\n"])
def test_short_lines_in_a_wide_table_are_refused_before_they_are_read(tmp_path, line):
    (tmp_path / "wide.csv").write_text(WIDE + line * 10**6)
    with pytest.raises(ValueError, match=r"1,000 column.*limit of 4 GB"):
        load_log(tmp_path / "wide.csv", rate=1)


@pytest.mark.parametrize(
    ("rows", "options"), [(400_000, {}), (20, {"dt": 1e-6})], ids=["reading", "resampling"]
)
def test_a_log_that_needs_more_than_the_memory_limit(load, monkeypatch, rows, options):
    monkeypatch.setenv("DRDDP_MEMORY_LIMIT_GB", "0.02")
    with pytest.raises(ValueError, match=r"limit of 0\.02 GB"):
        load("u,v\n" + "1,2\n" * rows, rate=1, **options)


def test_an_archive_is_measured_before_it_is_unpacked(tmp_path, peak):
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**9, 2)}
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive, archive.open("w.npy", "w") as file:
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(ValueError, match="unpacks to 16,000 MB; the limit is 1,000 MB"):
        load_samples(tmp_path / "a.npz")
    assert peak() < 1e7
