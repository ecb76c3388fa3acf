"""Drag and lift, by the two models in the chapter "Fluid forces" of MuJoCo's documentation."""

import math
from typing import Any

import casadi
import mujoco
import numpy as np
from casadi import SX, cross

from drddp_gym.checks import Array
from drddp_gym.models.mujoco.kinematics import Kinematics, Wrench, wrench_at
from drddp_gym.models.mujoco.rotations import norm
from drddp_gym.models.mujoco.tree import WORLD, Frame

_TINY = mujoco.mjMINVAL


def fluid_wrenches(motion: Kinematics) -> list[Wrench]:
    tree, model, wrenches = motion.tree, motion.tree.model, []
    if not (model.opt.density or model.opt.viscosity):
        return []

    def add(frame: Frame, law: Any, index: int) -> None:
        angular, linear = motion.velocity(frame)
        wind = SX(frame.rotation.T) @ motion.from_world(frame.link, model.opt.wind)
        wrenches.append(wrench_at(frame, *law(model, index, angular, linear - wind)))

    for body, frame in enumerate(tree.inertial_frames):
        if frame.link != WORLD and model.body_mass[body] >= _TINY:
            geoms = np.flatnonzero((model.geom_bodyid == body) & (model.geom_fluid[:, 0] > 0))
            for geom in geoms:
                add(tree.geoms[geom], _ellipsoid, int(geom))
            if not len(geoms):
                add(frame, _inertia_box, body)
    return wrenches


def _inertia_box(model: mujoco.MjModel, body: int, angular: Any, linear: Any) -> tuple[Any, Any]:
    """The torque and force on the box that has the body's mass and inertia."""
    inertia, density, viscosity = model.body_inertia[body], model.opt.density, model.opt.viscosity
    r = np.sqrt(1.5 * np.maximum(inertia.sum() - 2 * inertia, _TINY) / model.body_mass[body])
    rj, rk = np.roll(r, 1), np.roll(r, 2)
    turning = SX(density / 2 * r * (rj**4 + rk**4)) * casadi.fabs(angular)
    moving = SX(2 * density * rj * rk) * casadi.fabs(linear)
    return (
        -(turning + 8 * math.pi * viscosity * r.mean() ** 3) * angular,
        -(moving + 6 * math.pi * viscosity * r.mean()) * linear,
    )


def _ellipsoid(model: mujoco.MjModel, geom: int, angular: Any, linear: Any) -> tuple[Any, Any]:
    """The torque and force on a geom with ``fluidshape="ellipsoid"``."""
    scale, blunt, slender, turning, kutta, magnus = model.geom_fluid[geom, :6].tolist()
    density, viscosity, r = model.opt.density, model.opt.viscosity, _semi_axes(model, geom)
    momentum = SX(density * model.geom_fluid[geom, 6:9]) * linear  # of the added mass
    spin = SX(density * model.geom_fluid[geom, 9:12]) * angular
    torque, force = cross(momentum, linear) + cross(spin, angular), cross(momentum, angular)

    rj, rk, (_, middle, longest) = np.roll(r, 1), np.roll(r, 2), np.sort(r).tolist()
    normal = SX((rj * rk) ** 2) * linear  # of the section that the flow sees
    along, speed = casadi.dot(normal, linear), norm(linear)
    squared = casadi.dot(SX((rj * rk) ** 2) * normal, linear)
    area = math.pi * norm(normal) / casadi.sqrt(casadi.fmax(along, _TINY))
    lift = kutta * area * along / casadi.fmax(speed * squared, _TINY)
    force += density * lift * cross(cross(normal, linear), linear)
    force += density * magnus * 4 / 3 * math.pi * r.prod() * cross(angular, linear)

    drag = blunt * area + slender * (math.pi * middle * longest - area)
    force -= (density * speed * drag + 6 * math.pi * viscosity * r.mean()) * linear
    moments = 8 / 15 * math.pi * r * np.maximum(rj, rk) ** 4
    drag = turning * moments + slender * (8 / 15 * math.pi * middle * longest**4 - moments)
    torque -= (
        density * norm(SX(drag) * angular) + 8 * math.pi * viscosity * r.mean() ** 3
    ) * angular
    return scale * torque, scale * force


def _semi_axes(model: mujoco.MjModel, geom: int) -> Array:
    size, shape = model.geom_size[geom], mujoco.mjtGeom
    radius, half_length = size[:2]
    rounded = {
        shape.mjGEOM_SPHERE: [radius, radius, radius],
        shape.mjGEOM_CAPSULE: [radius, radius, radius + half_length],
        shape.mjGEOM_CYLINDER: [radius, radius, half_length],
    }
    return np.array(rounded.get(shape(model.geom_type[geom]), size))
