"""Run acados, with the best settings that a search finds for each problem."""

import hashlib
import json
import subprocess
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from publish import RUNS
from speed import environments
from speed.standard import STANDARDS

ROUGH = {"hessian_approx": "GAUSS_NEWTON", "hpipm_mode": "SPEED"}
EXACT = {"hessian_approx": "EXACT", "hpipm_mode": "SPEED"}
# Each is also tried with four degrees of condensing, a line search or none, and a warm QP or not.
BUILDS: list[dict[str, Any]] = [
    ROUGH,
    ROUGH | {"erk": True},
    ROUGH | {"hpipm_mode": "SPEED_ABS"},
    ROUGH | {"hpipm_mode": "BALANCE", "levenberg_marquardt": 1e-2},
    EXACT | {"regularize_method": "MIRROR"},
    EXACT | {"regularize_method": "CONVEXIFY"},
]
MAX_EXACT_STATES = 13  # beyond this the second derivatives cost it far more than they save
Result = dict[str, Any]


def best(job: dict[str, Any], choose: Callable[[list[Result]], Result | None]) -> Result | None:
    """Search once, remember what ``choose`` picked, and time that now."""
    record = RUNS / "acados" / f"{_key(job, 'plan' in job)}.json"
    if not record.exists():
        known, results = STANDARDS[job["name"]](*job["arguments"]), []
        for build in BUILDS:
            slow = build["hessian_approx"] == "EXACT" and len(known.x0) > MAX_EXACT_STATES
            if not (slow or (build.get("erk") and known.remembers_control)):
                results += [result | {"build": build} for result in _run(job, build, None)]
        record.write_text(json.dumps(choose(results)))
    chosen = json.loads(record.read_text())
    return chosen and chosen | _run(job, chosen["build"], [chosen["tuning"]])[0]


def _key(job: dict[str, Any], *more: Any) -> str:
    digest = hashlib.sha256(json.dumps([job["arguments"], job["limited"], *more]).encode())
    return f"{job['name']}-{digest.hexdigest()[:10]}"


def _run(job: dict[str, Any], build: dict[str, Any], tunings: Any) -> list[Result]:
    folder = RUNS / "acados" / _key(job, "plan" in job, build)
    script = Path(__file__).with_name("acados_side.py")
    command = [_python(), script, folder, json.dumps(job | {"build": build, "tunings": tunings})]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode > 0:
        raise RuntimeError(done.stderr)
    return (
        [] if done.returncode else json.loads(done.stdout.splitlines()[-1])
    )  # some settings crash


_python = cache(environments.acados)
