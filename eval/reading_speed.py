"""How long ``load_log`` takes over a day at 20 Hz, beside ``pandas.read_csv``. Needs pandas."""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from drddp_gym import load_log
from publish import machine, publish, table

ROWS = 24 * 3600 * 20
REPEATS = 3


def files():
    """For each kind of file: its name, its text, and the two readers' arguments."""
    wind = np.random.default_rng(0).normal(0, 2, (ROWS, 3))
    short = [",".join(map(str, row)) for row in wind.round(3).tolist()]
    seconds = [f"{k / 20:.2f}" for k in range(ROWS)]
    stamps = (np.datetime64("2024-03-05") + np.arange(ROWS) * np.timedelta64(50, "ms")).astype(str)

    def lines(header, *columns):
        return "\n".join([header, *map(",".join, zip(*columns, strict=True)), ""])

    yield "no clock, three columns", lines("u,v,w", short), {"rate": 20}, {}
    yield "a clock in seconds", lines("time,u,v,w", seconds, short), {}, {}
    gappy = [",," if k % 1000 == 999 else row for k, row in enumerate(short)]
    yield "the same, with 1,728 gaps", lines("time,u,v,w", seconds, gappy), {}, {}
    long = (",".join(map(repr, row)) for row in wind.tolist())
    yield "the same, with 17 digits", lines("time,u,v,w", seconds, long), {}, {}
    yield "ISO times", lines("time,u,v,w", stamps.tolist(), short), {}, {}
    header = '"TOA5","mast"\n"TIMESTAMP","RECORD","u","v","w","a","b","c"\n"TS","RN"' + ',"m/s"' * 6
    quoted = (f'"{stamp.replace("T", " ").rstrip("0").rstrip(".")}"' for stamp in stamps.tolist())
    text = lines(header, quoted, map(str, range(ROWS)), short, short)
    yield "Campbell TOA5, eight columns", text, {}, {"skiprows": [0, 2]}


def seconds_for(read, path, options):
    start = time.process_time()
    read(path, **options)
    return time.process_time() - start


def measure():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "day.csv")
        for name, text, ours, theirs in files():
            path.write_text(text)
            readers = (load_log, path, ours), (pd.read_csv, path, theirs)
            times = np.min([[seconds_for(*r) for r in readers] for _ in range(REPEATS)], axis=0)
            yield {
                "file": name,
                "MB": f"{len(text) / 1e6:.0f}",
                "`load_log`, s": f"{times[0]:.2f}",
                "`read_csv`, s": f"{times[1]:.2f}",
                "ratio": f"{times[0] / times[1]:.1f}",
            }


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # of the gaps
    rows = list(measure())
    text = table(list(rows[0]), [list(row.values()) for row in rows])
    publish("logs.md", "reading", f"{text}\n\nMeasured on: {machine()}, pandas {pd.__version__}.")
