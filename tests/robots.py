"""Random MuJoCo models, and MuJoCo's own step, to compare imported models with."""

import copy

import mujoco
import numpy as np

INTEGRATORS = "Euler", "RK4", "implicitfast", "implicit"
FLAGS = "spring", "damper", "gravity", "clampctrl", "eulerdamp"


def tag(element, inner="", **attributes):
    def text(value):
        return value if isinstance(value, str) else " ".join(map(str, np.ravel(value).tolist()))

    given = " ".join(f'{key}="{text(v)}"' for key, v in attributes.items() if v is not None)
    return f"<{element} {given}>{inner}</{element}>"


class RandomRobot:
    """A forest of up to ``size`` bodies, in which each feature appears by chance."""

    def __init__(self, seed, size=4):
        self.rng = rng = np.random.default_rng(seed)
        self.joints, self.sites = {}, ["fixed"]
        parents = [int(rng.integers(-1, i)) for i in range(rng.integers(1, size + 1))]
        bodies = "".join(self.body(i, parents) for i, p in enumerate(parents) if p < 0)
        flags = {flag: self.maybe("disable", 0.08) for flag in FLAGS}
        option = tag(
            "option",
            tag("flag", **flags),
            integrator=INTEGRATORS[seed % len(INTEGRATORS)],
            timestep=rng.uniform(0.002, 0.01),
            gravity=rng.normal(0, 5, 3),
            density=self.maybe(rng.uniform(1, 300)),
            viscosity=self.maybe(rng.uniform(0, 0.5)),
            wind=self.maybe(rng.normal(size=3)),
        )
        world = tag("worldbody", tag("site", name="fixed", **self.pose()) + bodies)
        actuators = tag("actuator", "".join(self.actuator() for _ in range(rng.integers(1, 5))))
        self.xml = tag("mujoco", '<compiler angle="radian"/>' + option + world + actuators)
        self.model = mujoco.MjModel.from_xml_string(self.xml)

    def maybe(self, value, chance=0.4):
        return value if self.rng.random() < chance else None

    def pose(self):
        rng = self.rng
        return {
            "pos": self.maybe(rng.normal(0, 0.3, 3), 0.7),
            "quat": self.maybe(rng.normal(size=4)),
        }

    def polynomial(self):
        return self.maybe(self.rng.uniform(0, 1, self.rng.choice([1, 3])))

    def body(self, index, parents):
        rng = self.rng
        choices = [["hinge"], ["slide"], ["ball"], ["slide", "hinge", "hinge"], ["ball", "slide"]]
        choices += [["free"]] * 3 if parents[index] < 0 else [[]]
        inner = "".join(self.joint(kind) for kind in choices[rng.integers(len(choices))])
        for _ in range(rng.integers(1, 3)):
            shape = str(rng.choice(["box", "capsule", "sphere", "cylinder", "ellipsoid"]))
            size, fluid = rng.uniform(0.05, 0.2, 3), self.maybe("ellipsoid", 0.15)
            inner += tag("geom", type=shape, size=size, fluidshape=fluid, contype=0, **self.pose())
        self.sites.append(f"site{index}")
        inner += tag("site", name=self.sites[-1], **self.pose())
        inner += "".join(self.body(i, parents) for i, p in enumerate(parents) if p == index)
        lift = self.maybe(rng.uniform(0, 1.5), 0.2)
        return tag("body", inner, name=f"body{index}", gravcomp=lift, **self.pose())

    def joint(self, kind):
        rng, name = self.rng, f"joint{len(self.joints)}"
        self.joints[name] = kind
        attributes = {"damping": self.polynomial(), "stiffness": self.polynomial()}
        attributes["armature"] = self.maybe(rng.uniform(0.01, 0.2))
        attributes["actuatorgravcomp"] = self.maybe("true", 0.3)
        if kind != "free":
            attributes["pos"] = self.maybe(rng.normal(0, 0.2, 3))
        if kind in ("hinge", "slide"):
            attributes |= {key: self.maybe(rng.normal(0, 0.3)) for key in ("ref", "springref")}
            attributes["axis"] = rng.normal(size=3)
            attributes["actuatorfrcrange"] = self.maybe([-1, 2], 0.3)
        return tag("joint", name=name, type=kind, **attributes)

    def actuator(self):
        rng, gear = self.rng, self.rng.normal(size=6)
        target = str(rng.choice(["joint", "joint", "jointinparent", "site", "refsite"]))
        if target.startswith("joint"):
            attributes = {target: str(rng.choice(list(self.joints)))}
            attributes |= {"damping": self.polynomial(), "armature": self.maybe(0.05)}
        else:
            site = str(rng.choice(self.sites[1:]))
            other = str(rng.choice([name for name in self.sites if name != site]))
            attributes = {"site": site, "refsite": other if target == "refsite" else None}
            gear *= np.repeat([[1, 1], [1, 0], [0, 1]][rng.integers(3)], 3)
        general = {"gaintype": "affine", "biastype": "affine"}
        laws = {
            "motor": {},
            "position": {"kp": rng.uniform(1, 9), "kv": self.maybe(rng.uniform(0, 1))},
            "velocity": {"kv": rng.uniform(0.1, 2)},
            "general": general | {key: rng.normal(0, 0.5, 3) for key in ("gainprm", "biasprm")},
        }
        kind = str(rng.choice(list(laws)))
        ranges = {"ctrlrange": self.maybe([-1, 1.5]), "forcerange": self.maybe([-2, 1], 0.3)}
        return tag(kind, gear=gear, **attributes, **laws[kind], **ranges)


def random_state(model, rng):
    qpos = model.qpos0.copy()
    mujoco.mj_integratePos(model, qpos, rng.normal(size=model.nv), 1)
    return np.r_[qpos, rng.normal(0, 2, model.nv)]


def mujoco_step(model, x, u, steps=1, force=0):
    """With contacts and joint stops off."""
    model = copy.copy(model)
    off = mujoco.mjtDisableBit
    model.opt.disableflags |= off.mjDSBL_CONTACT.value | off.mjDSBL_LIMIT.value
    data = mujoco.MjData(model)
    data.qpos, data.qvel, data.ctrl, data.qfrc_applied = x[: model.nq], x[model.nq :], u, force
    mujoco.mj_step(model, data, steps)
    return np.r_[data.qpos, data.qvel]
