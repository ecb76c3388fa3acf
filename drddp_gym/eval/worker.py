"""One episode of a study, as a task that runs the same in this process, a pool or a cluster."""

import hashlib
import json
import threading
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from threadpoolctl import ThreadpoolController

from drddp_gym.agents.registry import Agent, make_agent
from drddp_gym.checks import InputError
from drddp_gym.envs.lookup import make_env
from drddp_gym.eval.rollout import rollout
from drddp_gym.eval.study import Case
from drddp_gym.report.statistics import pack_times
from drddp_gym.version import __version__

_lock = threading.Lock()  # CasADi is not thread-safe, and a Dask worker may have several threads


@dataclass(frozen=True)
class Outcome:
    values: dict[str, Any]  # cells of the episode's row
    path: dict[str, Any] | None = None


def build(case: Case, render_mode: str | None = None) -> tuple[gymnasium.Env, Agent]:
    env = make_env(case.environment, case.settings, render_mode)
    return env, make_agent(case.agent, env, **case.agent_settings)


def digest(path: str | Path) -> str:
    if not Path(path).is_file():
        raise InputError(f"There is no file {path}.")
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def run_episode(job: str, seed: int, keep_path: bool) -> Outcome:
    """``job`` is JSON: a ``case``, and the ``version`` and ``files`` that it must run with.

    A failure to set up is raised, and stops the study. A failure in the episode is recorded.
    """
    with _lock:
        case, env, agent, threads = _set_up(job)
        if not type(agent).__module__.startswith("drddp_gym."):
            # A user's agent may remember earlier episodes, which differ from worker to worker.
            agent = make_agent(case.agent, env, **case.agent_settings)
        try:
            # More threads would oversubscribe the cores, and change the rounding.
            with threads.limit(limits=1):
                episode = rollout(env, agent, seed)
            metrics = {name: float(value) for name, value in episode.metrics.items()}
        except Exception as error:
            return Outcome({"error": " ".join(f"{type(error).__name__}: {error}".split())[:500]})
    values = {**metrics, "cost": episode.cost, "action_times": pack_times(episode.action_times)}
    with np.errstate(over="ignore"):  # a state that has run away is stored as infinite
        path = {**episode.step_metrics, "states": episode.states.astype(np.float32)}
    return Outcome(values, path if keep_path else None)


@lru_cache(maxsize=2)
def _set_up(job: str) -> tuple[Case, gymnasium.Env, Agent, ThreadpoolController]:
    request = json.loads(job)
    if request["version"] != __version__:
        raise InputError(f"A worker has drddp-gym {__version__}, not {request['version']}.")
    for path, expected in request["files"].items():
        if digest(path) != expected:
            raise InputError(f"{path} is not the file that this study started with.")
    case = Case(**request["case"])
    return case, *build(case), ThreadpoolController()
