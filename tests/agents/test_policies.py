import gymnasium as gym
import numpy as np
import pytest
import stable_baselines3 as sb3
import torch
from numpy.testing import assert_allclose
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from drddp_gym import SB3Adapter, compare, make_agent, rollout
from drddp_gym.agents.policy import to_controls
from support import CAR, CROWD, DRIFT, DRONE, ENVIRONMENTS, KURAMOTO, python

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_the_shipped_policies_are_worth_beating():
    def both(name, episodes):
        return compare(name, ["ppo", "naive"], episodes=episodes).summary

    policy, naive = both(DRIFT, 300)
    assert policy.cost.value < 0.6 * naive.cost.value
    assert both(CAR, 25)[0].rates["collided"].value < 0.05
    policy, naive = both(KURAMOTO, 30)
    assert policy.cost.value < 1.05 * naive.cost.value
    policy, naive = both(CROWD, 40)
    assert policy.rates["violated"].value < 0.6 * naive.rates["violated"].value
    policy, held = compare(DRONE, ["ppo", "offset-free"], episodes=6).summary
    assert policy.cost.value < 1.5 * held.cost.value


def test_a_policy_that_recovers_disturbances_refuses_noisy_states():
    with pytest.raises(ValueError, match="from exact states, and these are noisy"):
        make_agent("ppo", gym.make(DRONE, sensor_noise=0.01))


@pytest.mark.parametrize(
    ("name", "algo"), [*((name, "ppo") for name in ENVIRONMENTS), (DRIFT, "sac")]
)
def test_shipped_weights_give_the_same_actions_inside_sb3(name, algo):
    policy = make_agent(algo, gym.make(name)).policy
    env = gym.make("Pendulum-v1").unwrapped  # only its spaces are used
    env.observation_space = gym.spaces.Box(-np.inf, np.inf, policy.feature_mean.shape)
    env.action_space = gym.spaces.Box(-1, 1, policy.low.shape)
    widths = [len(biases) for _, biases in policy.layers[:-1]]
    model = getattr(sb3, algo.upper())("MlpPolicy", env, policy_kwargs={"net_arch": widths})
    net = model.policy
    modules = (
        [*net.mlp_extractor.policy_net[::2], net.action_net]
        if algo == "ppo"
        else [*net.actor.latent_pi[::2], net.actor.mu]
    )
    for module, (weights, biases) in zip(modules, policy.layers, strict=True):
        module.load_state_dict({"weight": torch.tensor(weights.T), "bias": torch.tensor(biases)})
    normalised = np.random.default_rng(0).normal(size=(50, len(policy.feature_mean)))
    expected = to_controls(
        model.predict(normalised, deterministic=True)[0], policy.low, policy.high
    )
    assert_allclose(
        policy(normalised * policy.feature_scale + policy.feature_mean), expected, atol=1e-4
    )


def test_shipped_policies_need_no_torch_and_unpickle_nothing():
    done = python(
        "import sys, gymnasium, drddp_gym; from drddp_gym import make_agent, rollout;"
        f"env = gymnasium.make({DRIFT!r});"
        "sys.addaudithook(lambda event, _: event == 'pickle.find_class' and sys.exit('unpickled'));"
        "[rollout(env, make_agent(name, env), 0) for name in ('ppo', 'sac', 'ppo-oracle')];"
        "print('torch' in sys.modules)"
    )
    assert done.stdout == "False\n", done.stderr


def test_a_file_that_is_no_policy(tmp_path):
    np.savez(tmp_path / "a.npz", format=1, about=np.array([{}]))
    (tmp_path / "b.zip").write_text("no")
    for name, message in (("a.npz", "not a whole policy"), ("b.zip", "not a Stable-Baselines3")):
        with pytest.raises(ValueError, match=message):
            make_agent(tmp_path / name, gym.make(DRIFT))


@pytest.mark.parametrize("algo", ["PPO", "A2C", "SAC", "TD3"])
def test_a_users_own_model_with_its_statistics(tmp_path, algo):
    vector = VecNormalize(DummyVecEnv([lambda: gym.make(DRIFT, steps=20)]))
    options = {"n_steps": 64} if algo in ("PPO", "A2C") else {"buffer_size": 200}
    model = getattr(sb3, algo)("MlpPolicy", vector, seed=0, **options).learn(110)
    model.save(tmp_path / "model.zip")
    vector.save(tmp_path / "vec_normalize.pkl")
    vector.training = vector.norm_reward = False
    vector.seed(7)
    reward = evaluate_policy(model, vector, 1)[0]
    results = compare(DRIFT, [tmp_path / "model.zip"], episodes=1, seed=7, settings={"steps": 20})
    assert results.rows[0]["cost"] == pytest.approx(-reward, rel=1e-4)
    with pytest.raises(ValueError, match="Use the environment and settings"):
        make_agent(tmp_path / "model.zip", gym.make(KURAMOTO))
    (tmp_path / "vec_normalize.pkl").rename(tmp_path / "other.pkl")
    with pytest.raises(ValueError, match="Set vec_normalize"):
        make_agent(tmp_path / "model.zip", gym.make(DRIFT))


def test_rescaled_actions_are_never_guessed(tmp_path):
    env = gym.make(KURAMOTO)
    sb3.PPO("MlpPolicy", gym.wrappers.RescaleAction(env, -1.0, 1.0), seed=0).save(
        tmp_path / "m.zip"
    )
    with pytest.raises(ValueError, match="rescale_actions=true"):
        make_agent(tmp_path / "m.zip", env)
    agent = make_agent(tmp_path / "m.zip", env, rescale_actions=True)
    assert agent.act(env.reset(seed=0)[0]) == pytest.approx(15, abs=0.5)


@pytest.mark.parametrize("name", ENVIRONMENTS)
def test_sb3s_checker(name):
    check_env(gym.make(name).unwrapped)


@pytest.mark.parametrize("name", ["dr-ddp", "ppo"])
def test_our_agents_under_evaluate_policy(name):
    env, vector = gym.make(DRIFT), DummyVecEnv([lambda: gym.make(DRIFT)] * 2)
    agent = make_agent(name, env)
    vector.seed(12)
    rewards, _ = evaluate_policy(SB3Adapter(agent, vector), vector, 4, return_episode_rewards=True)
    costs = [[rollout(env, agent, seed).cost, rollout(env, agent).cost] for seed in (12, 13)]
    assert_allclose(rewards, -np.transpose(costs).ravel(), rtol=1e-5)
