"""Motors and servos: force = gain·u + bias, with both affine in the length and its rate."""

import math
from typing import Any, NamedTuple

import casadi
import mujoco
import numpy as np
from casadi import SX

from drddp_gym.checks import Array
from drddp_gym.models.mujoco import rotations
from drddp_gym.models.mujoco.kinematics import Kinematics, wrench_at
from drddp_gym.models.mujoco.tree import BALL, FREE, Tree

_TRANSMISSION = mujoco.mjtTrn
JOINTS = int(_TRANSMISSION.mjTRN_JOINT), int(_TRANSMISSION.mjTRN_JOINTINPARENT)
SITE = int(_TRANSMISSION.mjTRN_SITE)


class Actuation(NamedTuple):
    """One actuator's scalar force, and its moment arms (nv,)."""

    force: Any
    moment: Any


def clip(value: Any, low: float, high: float) -> Any:
    """Its slope is 1 at a bound, where ``fmin``'s is ½ and would mislead the solver."""
    return casadi.if_else(value < low, low, casadi.if_else(value > high, high, value))


def reflected(model: mujoco.MjModel, values: Array) -> Array:
    """The actuators' armatures or dampings (nactuator, k), as the dofs feel them (nv, k)."""
    total = np.zeros((model.nv, values.shape[1]))
    for actuator in np.flatnonzero(np.isin(model.actuator_trntype, JOINTS)):
        gear = model.actuator_gear[model.actuator_outadr[actuator], 0]
        total[model.dof_jntid == model.actuator_trnid[actuator, 0]] += gear**2 * values[actuator]
    return total


def actuation(motion: Kinematics, actuator: int, u: Any, scale: Any) -> Actuation:
    """What an actuator does with the controls u, if it is ``scale`` times as strong as stated."""
    model = motion.tree.model
    gear = model.actuator_gear[model.actuator_outadr[actuator]]
    transmit = _at_site if model.actuator_trntype[actuator] == SITE else _at_joint
    length, moment, circular = transmit(motion, actuator, gear)
    terms = casadi.vertcat(1, length, casadi.dot(moment, motion.v))
    gain, bias = model.actuator_gainprm[actuator, :3], model.actuator_biasprm[actuator, :3]
    fixed = model.actuator_gaintype[actuator] == mujoco.mjtGain.mjGAIN_FIXED.value
    gain = gain * [1, not fixed, not fixed]
    bias = bias * (model.actuator_biastype[actuator] == mujoco.mjtBias.mjBIAS_AFFINE.value)
    control = u[int(model.actuator_ctrladr[actuator])]
    if circular and fixed and gain[0] == -bias[1] != 0:  # a position servo takes the short way
        period = math.tau * circular
        control -= period * casadi.floor((control - length) / period + 0.5)
    force = scale * (casadi.dot(SX(gain), terms) * control + casadi.dot(SX(bias), terms))
    if model.actuator_forcelimited[actuator]:
        force = clip(force, *model.actuator_forcerange[actuator])
    return Actuation(force, moment)


def limit_joint_forces(tree: Tree, forces: Any) -> Any:
    """The actuators' total on each joint (nv,), within its ``actuatorfrcrange``."""
    forces = SX(forces)
    for link in tree.links:
        if tree.model.jnt_actfrclimited[link.joint]:
            forces[link.dofs] = clip(forces[link.dofs], *tree.model.jnt_actfrcrange[link.joint])
    return forces


def spans_branches(model: mujoco.MjModel, actuator: int) -> bool:
    """Whether a site actuator has a reference site, and neither site carries the other."""
    if model.actuator_trnid[actuator, 1] < 0:
        return False
    first, last = sorted(model.body_weldid[model.site_bodyid[model.actuator_trnid[actuator]]])
    while last > first:
        last = model.body_parentid[last]
    return last != first


def _at_joint(motion: Kinematics, actuator: int, gear: Array) -> tuple[Any, Any, float]:
    """The length, the moment arms, and the radius of the circle that the length lies on, or 0."""
    tree, model = motion.tree, motion.tree.model
    joint, moment = model.actuator_trnid[actuator, 0], SX.zeros(len(tree.dofs))
    indices = tree.links_of(joint)
    link, position = tree.links[indices[-1]], motion.coordinates[indices[-1]]
    if link.kind != BALL:
        moment[link.dofs] = gear[0]
        return gear[0] * position, moment, 0
    free = model.jnt_type[joint] == FREE
    axis = SX(gear[3:] if free else gear[:3])
    if model.actuator_trntype[actuator] == _TRANSMISSION.mjTRN_JOINTINPARENT.value:
        axis = rotations.matrix(position).T @ axis
    moment[link.dofs] = axis
    if free:
        moment[link.dofs.start - 3 : link.dofs.start] = SX(gear[:3])
        return 0, moment, 0
    return casadi.dot(axis, rotations.log(position)), moment, float(np.linalg.norm(gear[:3]))


def _at_site(motion: Kinematics, actuator: int, gear: Array) -> tuple[Any, Any, float]:
    """As ``_at_joint``. With a reference site, the gear is along that one's axes."""
    tree, (own, other) = motion.tree, motion.tree.model.actuator_trnid[actuator]
    site, force, torque = tree.sites[own], SX(gear[:3]), SX(gear[3:])
    if other < 0:
        return 0, motion.generalised([wrench_at(site, torque, force)]), 0
    reference = tree.sites[other]
    pushes = motion.to_world(reference.link, reference.rotation @ gear.reshape(2, 3).T)
    length = casadi.dot(pushes[:, 0], motion.position(site) - motion.position(reference))
    turn = rotations.difference(motion.orientation(site), motion.orientation(reference))
    local = SX(site.rotation.T) @ motion.from_world(site.link, pushes)
    moment = motion.generalised(
        [wrench_at(site, local[:, 1], local[:, 0]), wrench_at(reference, -torque, -force)]
    )
    for shared in set(tree.chain(site.link)) & set(tree.chain(reference.link)):
        moment[tree.links[shared].dofs] = 0  # which moves both sites alike
    circular = 0 if gear[:3].any() else float(np.linalg.norm(gear[3:]))
    return length + casadi.dot(torque, turn), moment, circular
