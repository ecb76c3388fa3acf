import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from drddp_gym import Log, make_agent, rollout, save_samples
from support import DRIFT


def truth(seed=0, **settings):
    env = gym.make(DRIFT, **settings)
    return rollout(env, make_agent("naive", env), seed).disturbances


@pytest.mark.parametrize(
    ("source", "mean"),
    [
        (stats.norm(0.5, 0.01), [0.5, 0.5]),
        (stats.norm([0.5, -1], 0.01), [0.5, -1]),
        (stats.Normal(mu=0.5, sigma=0.01), [0.5, 0.5]),
        (stats.multivariate_normal([0.5, -1], 1e-4), [0.5, -1]),
        (lambda rng: rng.normal([0.5, -1], 0.01), [0.5, -1]),
        (lambda rng, steps: rng.normal([0.5, -1], 0.01, (steps, 2)), [0.5, -1]),
    ],
)
def test_a_distribution_or_function_gives_the_truth_and_the_dataset(source, mean):
    drawn = truth(disturbance=source)
    samples = gym.make(DRIFT, disturbance=source).reset(seed=0)[1]["samples"]
    assert samples.shape == (160, 10, 2)
    for values in (drawn, samples.reshape(-1, 2)):
        assert_allclose(values.mean(axis=0), mean, atol=0.003)
        assert_allclose(values.std(axis=0), 0.01, rtol=0.2)
        assert abs(np.corrcoef(values.T)[0, 1]) < 0.25
    assert_array_equal(truth(disturbance=source), drawn)


def test_files_as_the_dataset_and_as_recordings(tmp_path):
    recordings = np.random.default_rng(0).normal(size=(4, 3, 2))
    save_samples(tmp_path / "log.csv", recordings)
    save_samples(tmp_path / "data.npy", recordings[0])
    settings = {"steps": 4, "disturbance": tmp_path / "log.csv", "dataset": tmp_path / "data.npy"}
    replayed = {truth(seed, **settings).tobytes() for seed in range(20)}
    assert replayed == {recordings[:, index].tobytes() for index in range(3)}
    assert_array_equal(gym.make(DRIFT, **settings).reset()[1]["samples"], [recordings[0]] * 4)
    with pytest.raises(ValueError, match=r"log.csv.*\(160, N, 2\) or \(N, 2\), not \(4, 3, 2\)"):
        gym.make(DRIFT, dataset=tmp_path / "log.csv")
    with pytest.raises(ValueError, match="dataset of their own"):
        gym.make(DRIFT, steps=4, disturbance=recordings)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (stats.multivariate_normal([0, 0, 0]), "3 components, but the problem has 2"),
        (lambda rng, t: [0, 0], r"\(rng, steps\) must have shape \(160, 2\)"),
        (lambda: 0, r"must take \(rng\)"),
        (lambda rng: [np.nan, 0], "NaN"),
    ],
)
def test_wrong_sources_are_named(source, message):
    with pytest.raises(ValueError, match=message):
        truth(disturbance=source)


def replays(source):
    settings = {"steps": 4, "disturbance": source, "dataset": np.zeros((1, 2))}
    return {tuple(truth(seed, **settings)[:, 0].round(6)) for seed in range(30)}


def test_a_longer_recording_replays_from_a_random_place_and_within_a_piece():
    rows = np.arange(6.0).repeat(2).reshape(6, 2)
    assert replays(rows) == {(0, 1, 2, 3), (1, 2, 3, 4), (2, 3, 4, 5)}
    dt = gym.make(DRIFT).unwrapped.dt
    assert replays(Log([rows[:4], rows[:3], rows[2:]], dt)) == {(0, 1, 2, 3), (2, 3, 4, 5)}
    with pytest.raises(ValueError, match="needs 4 unbroken rows, and its longest piece has 3"):
        replays(Log([rows[:3], rows[3:]], dt))


def test_a_bare_path_is_a_row_to_a_step_unless_it_has_a_clock(tmp_path):
    path, dt = tmp_path / "wind.csv", gym.make(DRIFT).unwrapped.dt
    path.write_text("u,v\n0,0.5\n1,0\n,\n2,0\n3,0\n")
    with pytest.warns(UserWarning, match="dropped, the first at row 4"):
        assert replays(path) == {(0, 1, 2, 3)}
    path.write_text("Time (s),u,v\n" + "".join(f"{k * dt / 2},{k},0\n" for k in range(7)))
    assert replays(path) == {(0, 2, 4, 6)}
    path.write_text("u,v\n0,0.5\n-9999,0\n2,0\n3,0\n")
    with pytest.raises(ValueError, match=r"row 3.*code for a gap.*rate = "):
        replays(path)
