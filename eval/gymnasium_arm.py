"""How long a seven-joint arm takes from its MJCF to its first plan, for docs/mujoco.md.

python eval/gymnasium_arm.py

The axes and inertias are random, so no term drops out and nothing compiled earlier is reused.
"""

import os
import time

import casadi
import mujoco
import numpy as np

from drddp_gym import BoxDDP, from_mujoco
from publish import publish, table

HORIZON = 30
CASES = [("Euler", 1), ("implicitfast", 10), ("RK4", 5)]


def arm(integrator: str) -> mujoco.MjModel:
    rng, chain = np.random.default_rng(), '<site name="tool" pos="0 0 .1"/>'
    for i in reversed(range(7)):
        axis, centre = (" ".join(map(str, rng.normal(0, 0.03, 3))) for _ in range(2))
        chain = f"""<body pos="0 0 .15"><geom type="box" size=".03 .04 .07" pos="{centre}"/>
            <joint name="j{i}" axis="{axis}" range="-160 160"/>{chain}</body>"""
    motors = "".join(f'<motor joint="j{i}" ctrlrange="-40 40"/>' for i in range(7))
    return mujoco.MjModel.from_xml_string(
        f"""<mujoco><option integrator="{integrator}"/>
        <default><geom contype="0"/><joint armature=".1" damping="1"/></default>
        <worldbody>{chain}</worldbody><actuator>{motors}</actuator></mujoco>"""
    )


def seconds() -> float:
    """Of CPU, the compiler's included."""
    return time.process_time() + sum(os.times()[2:4])


def measure(integrator: str, frame_skip: int) -> list[object]:
    start = seconds()
    model = from_mujoco(arm(integrator), frame_skip=frame_skip)
    imported, goal = seconds(), model.position(np.full(14, 0.3), "tool")

    def miss(x, p):
        return casadi.sumsqr(model.position(x, "tool") - goal) + 1e-3 * casadi.sumsqr(x[7:])

    solver = BoxDDP(model.problem(lambda x, u, p: miss(x, p) + 1e-5 * casadi.sumsqr(u), miss))
    solver.prepare(wait=True)
    compiled = seconds()
    plan = solver.solve(np.zeros(14), HORIZON)
    assert plan.converged, plan.status
    stages = np.diff([start, imported, compiled, seconds()])
    return [integrator, frame_skip, *(f"{value:.1f}" for value in [*stages, stages.sum()])]


if __name__ == "__main__":
    header = ["integrator", "`frame_skip`", "import", "derivatives", "first plan", "total"]
    publish("mujoco.md", "arm", table(header, [measure(*case) for case in CASES]))
