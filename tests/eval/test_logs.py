"""Logs as settings of a study."""

import html
import re
from pathlib import Path

import numpy as np
import pytest

from drddp_gym import Log, compare, load_results
from support import DRIFT

OWN = """
import gymnasium
from drddp_gym import load_log
from drddp_gym.envs.car import CarIntersectionDrift

def make():
    truth = load_log("truth.dat", columns=["Ux", "Uy"])
    return CarIntersectionDrift(steps=5, disturbance=truth, dataset=[[0, 0]])

gymnasium.register("OwnLog-v0", make)
"""


def write_log(path, seed):
    rows = np.column_stack([0.05 * np.arange(60), np.random.default_rng(seed).normal(size=(60, 3))])
    Path(path).parent.mkdir(exist_ok=True)
    np.savetxt(path, rows, "%.3f", ",", header="time,Ux,Uy,Uz", comments="")


def distances(folder):
    return [row["distance"] for row in load_results(folder).rows]


def test_a_log_comes_from_a_file_or_the_command_line_and_its_change_is_noticed(drddp):
    write_log("site/shown.001", 0)
    write_log("site/truth", 1)
    Path("site/study.toml").write_text(
        f'environment = "{DRIFT}"\nagents = ["naive"]\nepisodes = 2\n[settings]\nsteps = 5\n'
        'log = { path = "shown.001", columns = ["Ux", "Uy"] }\n'
        '[sweep]\ndisturbance = [{ path = "truth", columns = ["Ux", "Uy"] }]\n'
    )
    assert drddp("compare", "site/study.toml", "--workers", 2, "--out", "a")[0] == 0
    typed = [
        *("--set", "log={path=site/shown.001,columns=[Ux,Uy]}", "--set", "steps=5"),
        *("--set", "disturbance.path=site/truth", "--set", "disturbance.columns=[1,2]"),
    ]
    drddp("compare", DRIFT, "--agents", "naive", "--episodes", 2, *typed, "--out", "b")
    page = Path("a/report.html").read_text("utf-8")
    Path("again.toml").write_text(html.unescape(re.search("<pre>(.*?)</pre>", page, re.S)[1]))
    drddp("compare", "again.toml", "--out", "c")
    assert distances("a") == distances("b") == distances("c")
    write_log("site/truth", 2)
    code, _, err = drddp("compare", "site/study.toml", "--out", "a")
    assert code == 1 and "site/truth was" in err


def test_a_change_to_a_log_that_the_environments_code_reads_is_noticed(drddp):
    Path("own.py").write_text(OWN)
    write_log("truth.dat", 0)
    command = ["compare", "own.py", "--agents", "naive", "--episodes", 1, "--out"]
    assert drddp(*command, "a")[0] == 0
    write_log("truth.dat", 1)
    assert "the environment's logs was" in drddp(*command, "a")[2]
    assert drddp(*command, "b")[0] == 0 and distances("a") != distances("b")


def test_a_log_in_memory_is_refused_with_what_to_give():
    with pytest.raises(ValueError, match="Give its file"):
        compare(DRIFT, ["naive"], settings={"log": Log(np.ones((9, 2)), 0.05)})
