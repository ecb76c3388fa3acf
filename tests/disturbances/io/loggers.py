"""Files as loggers write them, all of the same wind."""

from datetime import datetime, timedelta

import numpy as np

WIND = np.random.default_rng(0).normal([2, -1], 0.5, (40, 2)).round(3)
START = datetime(2024, 3, 5, 23, 59, 59)  # so that most clocks pass midnight


def table(header, row, dt=0.05, rows=range(40), start=START):
    """A file with ``row`` filled in for each row of the wind: k, t, when, u and v."""
    fill = (lambda **fields: row.format(**fields)) if isinstance(row, str) else row
    lines = [
        fill(k=k, t=k * dt, when=start + timedelta(seconds=k * dt), u=WIND[k, 0], v=WIND[k, 1])
        for k in rows
    ]
    return "\n".join([header, *lines]).lstrip("\n") + "\n"


PLAIN = table("time,u,v", "{t:.2f},{u:.3f},{v:.3f}")
UNTIMED = table("u,v", "{u:.3f},{v:.3f}")


def replaced(text, row, *lines):
    """``text`` with ``lines`` in place of a row of its data."""
    old = text.split("\n")
    return "\n".join([*old[: row + 1], *lines, *old[row + 2 :]])


def counting(first, step, form="{},{},{}"):
    return lambda k, t, when, u, v: form.format(first + k * step, u, v)
