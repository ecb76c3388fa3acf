import csv
import html
import json
import os
import re
import shutil
import signal
import subprocess
import tracemalloc

import gymnasium as gym
import numpy as np
import pytest

from drddp_gym import compare, load_results, make_agent, rollout
from support import COMMAND, DRIFT, ROOT, python, wait_until

AGENTS = ["dr-ddp", "mean-ddp"]
FRAGILE = """
import os

class Fragile:
    def __init__(self, env, fatal=False):
        self.fatal, self.episodes = fatal, 0
    def reset(self, observation, info):
        self.unlucky = info["samples"][0, 0, 0] > 0
        self.episodes += 1
    def act(self, observation):
        if self.unlucky and self.fatal:
            os._exit(1)
        if self.unlucky:
            raise KeyError("<b>no\\nluck</b>")
        return [self.episodes, 0]
"""


def results_only(rows):
    return [{key: value for key, value in row.items() if key != "action_times"} for row in rows]


def saved(folder):
    path = folder / "episodes.csv"
    return path.read_bytes().count(b"\n") - 1 if path.exists() else 0


@pytest.fixture(scope="module")
def reference():
    return compare(DRIFT, AGENTS, episodes=60)


def test_rows_and_summary_match_plain_rollouts(reference):
    env = gym.make(DRIFT)
    robust, nominal = (
        [rollout(env, make_agent(a, env), seed) for seed in range(60)] for a in AGENTS
    )
    costs, others = (np.array([episode.cost for episode in run]) for run in (robust, nominal))
    assert [row["cost"] for row in reference.rows] == [*costs, *others]
    first, second = reference.summary
    assert first.cost.value == pytest.approx(costs.mean())
    assert first.difference.value == pytest.approx((costs - others).mean())
    assert first.worst_tenth == pytest.approx(np.sort(costs)[-6:].mean())
    assert first.rates["collided"].value == np.mean([e.metrics["collided"] for e in robust])
    assert (first.verdict, second.verdict) == ("better", "baseline")
    assert "better" in str(reference)


def test_sweeps_and_one_agent_twice(tmp_path):
    agents = ["dr-ddp", {"name": "dr-ddp", "penalty": 1e14}, "mean-ddp"]
    sweep = {"agent.penalty": [1e4, 1e14], "unseen_drift": [0, 0.015]}
    results = compare(DRIFT, agents, episodes=10, seed=10, sweep=sweep, out=tmp_path)
    found = {(s.agent, *s.point.values()): s for s in results.summary}
    assert len(found) == 12
    pinned = found["dr-ddp(penalty=1e+14)", 1e4, 0.015]
    assert pinned.cost == found["dr-ddp", 1e14, 0.015].cost != found["dr-ddp", 1e4, 0.015].cost
    assert pinned.verdict == "tie"
    assert found["mean-ddp", 1e4, 0].cost != found["mean-ddp", 1e4, 0.015].cost
    assert load_results(tmp_path).summary == results.summary
    figures = {path.stem for path in (tmp_path / "figures").iterdir()}
    assert figures == {"costs", "paths", "sweep1", "sweep2"}


def test_the_report_stands_alone_keeps_names_as_text_and_runs_again(tmp_path, drddp):
    labels = ["<script>alert(1)</script>", '=HYPERLINK("x"), é', r"_$\frac$ [/b]", "'quoted"]
    agents = [
        {"name": "box-ddp", "label": label, "horizon": 5 + i} for i, label in enumerate(labels)
    ]
    results = compare(DRIFT, agents, episodes=2, settings={"noise": 0.01}, out=tmp_path / "a")
    page = (tmp_path / "a/report.html").read_text("utf-8")
    assert "<script" not in page and html.escape(labels[0]) in page
    assert all(source.startswith("data:") for source in re.findall('src="(.*?)"', page))
    for name in ("episodes.csv", "summary.csv"):
        with (tmp_path / "a" / name).open(encoding="utf-8") as file:
            assert "'" + labels[1] in [row["agent"] for row in csv.DictReader(file)]
    assert [summary.agent for summary in load_results(tmp_path / "a").summary] == labels
    assert labels[2] in str(results)
    study = html.unescape(re.search("<pre>(.*?)</pre>", page, re.DOTALL)[1])
    (tmp_path / "study.toml").write_text(study, "utf-8")
    assert drddp("compare", "study.toml", "--out", "b")[0] == 0
    assert results_only(load_results("b").rows) == results_only(results.rows)


def test_an_episode_that_raises_is_recorded_and_the_rest_go_on(tmp_path):
    (tmp_path / "fragile.py").write_text(FRAGILE)
    agent = f"{tmp_path}/fragile.py:Fragile"
    results = compare(DRIFT, [agent, "naive"], episodes=12, out=tmp_path / "out")
    fragile = results.summary[0]
    assert 0 < fragile.errors == 12 - fragile.episodes < 12
    assert fragile.difference.value == 0  # each episode had a new agent, which cruised
    assert "KeyError" in str(results)
    assert "&lt;b&gt;" in (tmp_path / "out/report.html").read_text("utf-8")
    with pytest.raises(ChildProcessError, match="A worker process died"):
        compare(DRIFT, [{"name": agent, "fatal": True}], episodes=12, workers=2)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_run_resumes_to_the_same_rows(tmp_path, reference, stop):
    arguments = ["compare", DRIFT, "--agents", ",".join(AGENTS), "--episodes", "60"]
    process = subprocess.Popen(
        [*COMMAND, *arguments, "--workers", "2", "--out", tmp_path],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    wait_until(lambda: saved(tmp_path) >= 3)
    (os.killpg if stop == signal.SIGINT else os.kill)(process.pid, stop)
    said = process.communicate(timeout=30)[1]  # the workers hold the pipe, so they have gone too
    if stop == signal.SIGINT:
        assert process.returncode == 130 and "resume" in said and "Traceback" not in said
    before = load_results(tmp_path).rows
    assert len(before) < 120
    after = compare(DRIFT, AGENTS, episodes=60, out=tmp_path).rows
    assert results_only(after) == results_only(reference.rows)
    assert all(row in after for row in before)  # times and all: nothing was run twice


def test_a_full_disk_loses_nothing(tmp_path, reference):
    arguments = ["compare", DRIFT, "--agents", ",".join(AGENTS), "--episodes", "60"]
    done = python(
        "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000));"
        f"from drddp_gym.cli import main; main({[*arguments, '--out', str(tmp_path)]})"
    )
    assert done.returncode == 1 and "resume" in done.stderr and "Traceback" not in done.stderr
    assert 10 < saved(tmp_path) < 120
    resumed = compare(DRIFT, AGENTS, episodes=60, workers=2, out=tmp_path)
    assert results_only(resumed.rows) == results_only(reference.rows)


def test_other_results_are_never_overwritten_or_mixed_in(tmp_path):
    data, out = tmp_path / "data.csv", tmp_path / "out"
    data.write_text("0.0,0.1\n")

    def run(agents=("naive",), episodes=2, seed=0, **settings):
        settings = {"dataset": data, "steps": 5, **settings}
        return compare(DRIFT, agents, episodes=episodes, seed=seed, settings=settings, out=out)

    run()
    before = {path: path.read_bytes() for path in out.rglob("*.*")}
    for change in ({"steps": 6}, {"seed": 1}, {"agents": ["box-ddp"]}, {"episodes": 1}):
        with pytest.raises(ValueError, match="another --out"):
            run(**change)
    data.write_text("0.0,0.2\n")
    with pytest.raises(ValueError, match=r"data.csv was"):
        run()
    assert {path: path.read_bytes() for path in before} == before
    data.write_text("0.0,0.1\n")
    assert len(run(episodes=3).rows) == 3
    with pytest.raises(ValueError, match="Another run is writing"):
        compare(
            DRIFT,
            ["naive"],
            out=tmp_path / "busy",
            progress=lambda *_: compare(DRIFT, ["naive"], out=tmp_path / "busy"),
        )
    (out / "study.json").unlink()
    with pytest.raises(ValueError, match="would be overwritten"):
        run()


def test_results_of_format_1_open_and_later_formats_are_refused(tmp_path):
    stored = shutil.copytree(ROOT / "tests/stored/results-1", tmp_path / "results")
    results = load_results(stored)
    with (stored / "episodes.csv").open() as file:
        assert [row["cost"] for row in results.rows] == [
            float(r["cost"]) for r in csv.DictReader(file)
        ]
    assert [summary.episodes for summary in results.summary] == [3] * 4
    manifest = json.loads((stored / "study.json").read_bytes())
    (stored / "study.json").write_text(json.dumps({**manifest, "format": 2}))
    with pytest.raises(ValueError, match="upgrade drddp-gym"):
        load_results(stored)


def test_paths_do_not_stay_in_memory():
    used = []
    tracemalloc.start()
    record = lambda *_: used.append(tracemalloc.get_traced_memory()[0])  # noqa: E731
    compare("Kuramoto-v0", ["naive"], episodes=25, settings={"oscillators": 200}, progress=record)
    tracemalloc.stop()
    assert used[-1] - used[5] < 101 * 200 * 4  # less than one path, for twenty written


def test_dask_gives_the_same_rows_though_a_worker_is_killed(tmp_path, reference):
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=0,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        address = cluster.scheduler_address
        command = [COMMAND[0], "-m", "distributed.cli.dask_worker", address, "--host", "127.0.0.1"]
        options = [
            "--no-nanny",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
            "--nthreads",
            "2",
        ]
        workers = [subprocess.Popen([*command, *options], cwd=tmp_path) for _ in range(2)]
        try:
            wait_until(lambda: len(cluster.scheduler.workers) == 2)
            kill = lambda done, total: done == 20 and workers[0].kill()  # noqa: E731
            results = compare(DRIFT, AGENTS, episodes=60, scheduler=address, progress=kill)
            assert workers[0].poll() == -signal.SIGKILL
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert results_only(results.rows) == results_only(reference.rows)


NAMED = """
import gymnasium
from support import slider
gymnasium.register("Named-v0", lambda name: slider(metrics=lambda x: {name: x[0] > 1}))
"""


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({"settings": {"name": "iterations"}}, "both report a metric 'iterations'"),
        *(
            ({"settings": {"name": name}}, "would name two columns")
            for name in ("difference", "cost_low", "verdict", "states", "file")
        ),
        ({"settings": {"name": 5}}, "must be printable text"),
        ({"settings": {"name": "two\nlines"}}, "must be printable text"),
        ({"sweep": {"name": ["two\nlines"]}}, "several lines"),
    ],
)
def test_a_name_that_would_spoil_the_results_is_refused_first(named, request_, message):
    with pytest.raises(ValueError, match=message):
        compare(named, ["mean-ddp"], episodes=1, **request_)


@pytest.fixture(scope="module")
def named(tmp_path_factory):
    path = tmp_path_factory.mktemp("named") / "named.py"
    path.write_text(NAMED)
    return path


def test_the_table_tells_of_solves_that_were_cut_short():
    agents = [{"name": "dr-ddp", "max_iterations": 1, "label": "hasty"}, "mean-ddp"]
    assert "cut solves short for hasty. " in str(compare(DRIFT, agents, episodes=1))
