"""A learned model's risk on the house, and how long fitting and planning take.

python eval/learning_checks.py [risk] [speed]

Times are CPU seconds, the compiler's included, so that a busy machine changes them little.
"""

import os
import sys
import tempfile
import time
import warnings
from unittest import mock

import numpy as np

from drddp_gym import BoxDDP, RecedingHorizon, fit_model, make_agent
from drddp_gym.agents.learned import with_learned_model
from drddp_gym.ddp.codegen.registry import wait_for_compiler
from drddp_gym.envs.base import control_env
from drddp_gym.envs.lookup import make_env
from learning_study import example, number
from learning_tasks import SEEDS
from publish import ROOT, machine, publish, table

EPISODES = 10


def log(env, steps, act, seed):
    """States, controls and next states under ``act(state)``."""
    inner, rows = control_env(env), []
    env.reset(seed=seed)
    while len(rows) < steps:
        trace = inner.current_trace("log")
        state = trace.states[trace.time]
        ended = any(env.step(inner.as_action(act(state)))[2:4])
        rows.append((state, trace.controls[trace.time - 1], trace.states[trace.time]))
        if ended:
            env.reset()
    return [np.array(column) for column in zip(*rows, strict=True)]


def heat(env, problem, samples, risk, first_seed):
    """The share of steps at which the worse room is too cold; and the mean cost."""
    controller = RecedingHorizon(BoxDDP(problem, tolerance=1e-6), 16, risk=risk)
    cold, cost = [], 0.0
    for seed in range(first_seed, first_seed + EPISODES):
        state, ended = env.reset(seed=seed)[0][:3], False
        controller.reset(samples, steps=150)
        while not ended:
            observation, reward, *ends, _ = env.step(controller.act(state))
            state, cost, ended = observation[:3], cost - reward, any(ends)
            cold.append(state[:2] < 20 - 1e-6)
    return 100 * np.mean(cold, axis=0).max(), cost / EPISODES


def risk():
    env = make_env(str(ROOT / "envs" / "house.py"))
    known, results = control_env(env).problem, {}
    for seed in range(SEEDS):
        rng = np.random.default_rng(seed)

        def thermostat(state, rng=rng):
            return rng.normal(1.5 + 0.5 * (20.5 - state[:2]), 1).clip(0, 8)

        model = fit_model(*log(env, 500, thermostat, seed), control_bounds=(0, 8), seed=seed)
        learned = model.problem(
            known.stage_cost, known.terminal_cost, constraints=known.constraints
        )
        cases = {
            "learned, no `risk`": (learned, model.samples, None),
            "learned, `risk=0.02`": (learned, model.samples, 0.02),
            "known, `risk=0.02`": (known, env.reset(seed=seed)[1]["samples"][0], 0.02),
        }
        for label, case in cases.items():
            results.setdefault(label, []).append(heat(env, *case, 1000 + EPISODES * seed))
    rows = []
    for label, values in results.items():
        shares, costs = np.transpose(values)
        share = f"{np.median(shares):.1f}% ({shares.min():.1f} to {shares.max():.1f})"
        rows.append([label, share, number(np.median(costs))])
    publish("learning.md", "learning-risk", table(["model", "steps too cold", "cost"], rows))


def timed(function, *arguments):
    before, result = sum(os.times()[:4]), function(*arguments)
    return result, sum(os.times()[:4]) - before


def random_log(env, steps):
    rng, bounds = np.random.default_rng(0), control_env(env).problem.control_bounds
    return log(env, steps, lambda state: rng.uniform(*bounds), 0)


def fit(env, data):
    return fit_model(*data, angles=control_env(env).problem.angles, progress=lambda *_: None)


def first_plan(env, model):
    agent = make_agent("mean-ddp", with_learned_model(control_env(env), model))
    observation, info = env.reset(seed=0)
    agent.reset(observation, info)
    agent.act(observation)
    return agent


def median_step(env, agent):
    times = []
    for seed in range(3):
        observation, info = env.reset(seed=seed)
        agent.reset(observation, info)
        for _ in range(min(control_env(env).steps, 200)):
            started = time.process_time()
            action = agent.act(observation)
            times.append(time.process_time() - started)
            observation = env.step(action)[0]
    return np.median(times)


def speed():
    rows = []
    for name in ("Pendulum-v1", "Reacher-v5", "Swimmer-v5"):
        env = example(name)
        make_agent("mean-ddp", env)  # so that the solver itself is compiled, and in memory
        data = random_log(env, 50_000)
        model, small = timed(fit, env, [column[:5000] for column in data])
        large = timed(fit, env, data)[1]
        with tempfile.TemporaryDirectory() as empty, mock.patch.dict(os.environ):
            os.environ["DRDDP_CACHE_DIR"] = empty
            agent, first = timed(first_plan, env, model)
        times = (f"{seconds:.1f} s" for seconds in (small, large, first))
        rows.append([name, model.hidden_units, *times, f"{1e3 * median_step(env, agent):.2g} ms"])
    header = ["plant", "hidden units", "fit 5,000 steps", "fit 50,000", "first plan", "a step"]
    publish("learning.md", "learning-speed", f"{table(header, rows)}\n\nOn {machine()}.")


if __name__ == "__main__":
    wait_for_compiler()
    warnings.filterwarnings("ignore", "The plant is outside the data")
    for part in sys.argv[1:] or ["risk", "speed"]:
        {"risk": risk, "speed": speed}[part]()
