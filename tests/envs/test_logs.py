from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from drddp_gym import Log, make_agent, rollout
from support import DRIFT, DRONE, slider

SHOWN, TRUE = Log(np.arange(100.0), 0.5), Log(1000 + np.arange(100.0), 0.5)


def test_the_log_is_shown_and_sampled_and_the_truth_replays_from_a_random_place():
    env = slider(log=SHOWN, disturbance=TRUE, steps=5)
    info = env.reset(seed=0)[1]
    assert info["log"] is SHOWN and env.dt == 0.5
    assert set(info["samples"].ravel()) <= set(range(100))
    truths = np.array([rollout(env, make_agent("naive", env), s).disturbances for s in range(9)])
    assert truths.min() >= 1000 and (np.diff(truths, axis=1) == 1).all()
    assert len(set(truths[:, 0, 0])) > 5


def test_logs_are_resampled_to_the_models_step_and_a_dataset_wins():
    env = slider(log=SHOWN, disturbance=TRUE, dataset=[[7.0]], dt=1.5)
    info = env.reset(seed=0)[1]
    assert_allclose(info["log"].pieces[0].ravel(), np.arange(0, 100, 3))
    assert (info["samples"] == 7).all()
    assert_allclose(np.diff(rollout(env, make_agent("naive", env)).disturbances.ravel()), 3)


def test_a_log_on_a_built_in_environment_changes_the_samples_alone():
    plain, logged = (gym.make(DRIFT, log=log) for log in (None, Log(np.ones((9, 2)), 0.05)))
    assert "log" not in plain.reset(seed=0)[1]
    assert (logged.reset(seed=0)[1]["samples"] == 1).all()
    assert_array_equal(*(env.step([1, 0])[4]["disturbance"] for env in (plain, logged)))


def test_a_path_and_a_table_as_settings(drddp):
    rows = [f"{i / 20},{np.sin(i / 9):.3f},{np.cos(i / 7):.3f},20" for i in range(400)]
    Path("mast.csv").write_text("\n".join(["time,north,east,heat", *rows]))
    table = {"path": "mast.csv", "columns": ["east", "north"]}
    shown = gym.make(DRONE, log=table).reset(seed=0)[1]["log"].pieces[0]
    assert_allclose(shown[:, 0], np.cos(np.arange(0, 400, 2) / 7), atol=1e-3)
    command = ["run", DRONE, "--agent", "offset-free", "--set", "steps=5", "--set"]
    assert drddp(*command, "disturbance={path=mast.csv,columns=[east,north]}")[0] == 0
    assert "Choose with load_log's columns" in " ".join(drddp(*command, "log=mast.csv")[2].split())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"disturbance": TRUE}, "show the agent its future. Pass log="),
        ({"log": "mast.csv"}, "needs dt"),
        ({"log": np.zeros((9, 1))}, r"Log\(pieces, dt\)"),
        ({"log": Log(np.zeros((9, 2)), 1)}, "must have 1"),
        ({"log": SHOWN, "disturbance": TRUE, "steps": 101}, "needs 101 unbroken rows"),
    ],
)
def test_wrong_logs_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        slider(**settings)


def test_showing_the_truth_itself_gets_a_warning():
    with pytest.warns(UserWarning, match="the same recording"):
        slider(log=TRUE, disturbance=TRUE)


def test_a_log_far_coarser_than_the_models_step_is_warned_of(tmp_path):
    (path := tmp_path / "means.csv").write_text("time [min],w\n0,1\n10,3\n20,2\n")
    with pytest.warns(UserWarning, match="log has a row every 600 s.*every 0.5 s"):
        slider(log=path, dt=0.5)
