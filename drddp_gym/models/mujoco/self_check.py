"""Compare an imported step with ``mj_step``, so that no feature is dropped unawares."""

import copy
import warnings

import casadi
import mujoco
import numpy as np

from drddp_gym.checks import Array, InputError
from drddp_gym.models.mujoco.source import captured_warnings, label
from drddp_gym.models.mujoco.tree import Tree

TRIALS = 5
# Agreement is about 1e-13; a mass matrix that is nearly singular loses some digits of that.
TOLERANCE = 1e-9
_IMMOVABLE = 1e30  # the armature that holds a joint still


def check_against_mujoco(tree: Tree, step: casadi.Function) -> None:
    """Refuse a ``step``, one of MuJoCo's long, that differs from it at some random states."""
    for x, u, expected in _trials(tree, 1):
        errors = np.abs(step(x, u, 0).full().ravel() - expected) / (1 + np.abs(expected).max())
        if not errors.max() <= TOLERANCE:
            dof = tree.dofs[np.argmax(errors[len(tree.qpos) :])]
            raise InputError(
                f"The imported model differs from mj_step by {errors.max():.2g}, most at the joint "
                f"{label(tree.model, 'joint', [tree.model.dof_jntid[dof]])}. If you edited the "
                "MjModel, call mujoco.mj_setConst first. Otherwise it uses something that "
                f"from_mujoco does not know of MuJoCo {mujoco.__version__}."
            )


def check_substeps(tree: Tree, step: casadi.Function, frame_skip: int, substeps: int) -> None:
    """Warn if fewer integration steps than MuJoCo's give an error as large as the motion."""
    errors, changes = [], []
    for x, u, expected in _trials(tree, frame_skip):
        errors.append(step(x, u, 0).full().ravel() - expected)
        changes.append(expected - x)
    if not np.linalg.norm(errors) <= np.linalg.norm(changes) / 2:
        warnings.warn(
            f"substeps={substeps} is too few for this model: a step's error is "
            f"{np.linalg.norm(errors) / np.linalg.norm(changes):.0%} of the change in the state. "
            f"MuJoCo takes {frame_skip}.",
            stacklevel=4,
        )


def _trials(tree: Tree, steps: int) -> list[tuple[Array, Array, Array]]:
    """Random states and controls, each with MuJoCo's state ``steps`` later."""
    model, rng, trials = _without_omissions(tree), np.random.default_rng(0), []
    data = mujoco.MjData(model)
    low, high = np.where(model.actuator_ctrllimited, model.actuator_ctrlrange.T, [[-1], [1]])
    moving = np.isin(np.arange(model.nv), tree.dofs)
    for _ in range(TRIALS):
        mujoco.mj_resetData(model, data)
        mujoco.mj_integratePos(model, data.qpos, moving * rng.uniform(-0.5, 0.5, model.nv), 1)
        data.qvel, data.ctrl = moving * rng.uniform(-1, 1, model.nv), rng.uniform(low, high)
        x = np.r_[data.qpos[tree.qpos], data.qvel[tree.dofs]]
        with captured_warnings():
            mujoco.mj_step(model, data, steps)
        trials.append((x, data.ctrl.copy(), np.r_[data.qpos[tree.qpos], data.qvel[tree.dofs]]))
    return trials


def _without_omissions(tree: Tree) -> mujoco.MjModel:
    """The plant, less its joint stops and what the warning on import names."""
    model, off = copy.copy(tree.model), mujoco.mjtDisableBit
    model.opt.disableflags |= int(off.mjDSBL_CONSTRAINT) | int(off.mjDSBL_CONTACT)
    model.opt.disableflags |= int(off.mjDSBL_AUTORESET) | int(off.mjDSBL_SENSOR)
    model.opt.enableflags = 0
    for name in ("stiffness", "stiffnesspoly", "damping", "dampingpoly", "armature"):
        getattr(model, f"tendon_{name}")[:] = 0
    held = ~np.isin(np.arange(model.nv), tree.dofs)
    model.dof_armature[held] = model.dof_M0[held] = _IMMOVABLE
    return model
