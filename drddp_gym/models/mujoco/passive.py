"""Springs, dampers and gravity compensation, by the laws in MuJoCo's documentation."""

from typing import Any

import casadi
import numpy as np
from casadi import SX

from drddp_gym.checks import Array
from drddp_gym.models.mujoco import rotations
from drddp_gym.models.mujoco.actuators import reflected
from drddp_gym.models.mujoco.kinematics import Kinematics, Wrench
from drddp_gym.models.mujoco.tree import BALL, FREE, Tree


def spring_forces(motion: Kinematics) -> Any:
    tree, model = motion.tree, motion.tree.model
    forces, rest = SX.zeros(len(tree.dofs)), model.qpos_spring[tree.qpos]
    for joint in tree.joints:
        coefficients = np.r_[model.jnt_stiffness[joint], model.jnt_stiffnesspoly[joint]]
        indices = tree.links_of(joint)
        # A free joint has one spring for its three slides, and one for its ball.
        for group in (indices[:3], indices[3:]) if model.jnt_type[joint] == FREE else (indices,):
            first, last = tree.links[group[0]], tree.links[group[-1]]
            position = casadi.vertcat(*(motion.coordinates[index] for index in group))
            neutral = SX(rest[first.qpos.start : last.qpos.stop])
            stretch = (
                rotations.difference(position, neutral)
                if first.kind == BALL
                else position - neutral
            )
            size = stretch if stretch.is_scalar() else rotations.norm(stretch)
            forces[first.dofs.start : last.dofs.stop] = -_polynomial(coefficients, size) * stretch
    return forces


def damper_forces(tree: Tree, v: Any) -> Any:
    model = tree.model
    joints = np.column_stack([model.dof_damping, model.dof_dampingpoly])
    motors = np.column_stack([model.actuator_damping, model.actuator_dampingpoly])
    coefficients = (joints + reflected(model, motors))[tree.dofs]
    pairs = zip(coefficients, v.elements(), strict=True)
    return casadi.vertcat(*(-_polynomial(row, casadi.fabs(rate)) * rate for row, rate in pairs))


def gravity_compensation(motion: Kinematics, scales: list[Any], gravity: Array) -> Any:
    model, wrenches = motion.tree.model, []
    for body in np.flatnonzero(model.body_gravcomp):
        link, _, centre = motion.tree.inertial_frames[body]
        mass = scales[body] * float(model.body_mass[body] * model.body_gravcomp[body])
        force = -mass * motion.from_world(link, gravity)
        wrenches.append(Wrench(link, casadi.cross(SX(centre), force), force))
    return motion.generalised(wrenches)


def _polynomial(coefficients: Array, x: Any) -> Any:
    """c₀ + c₁x + c₂x² + …"""
    total = SX(0)
    for coefficient in coefficients[::-1].tolist():
        total = total * x + coefficient
    return total
