"""The keywords of the built-in environments: declared once, checked in one place."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Self

from drddp_gym import checks
from drddp_gym.checks import InputError

MAX_STEPS = 1_000_000  # of an episode


def setting(default: Any, check: Callable[[str, Any], Any], most: int | None = None) -> Any:
    """A field of a :class:`Settings` class, with the check that a user's value must pass.

    ``most`` limits a size, which is then refused before anything of that size is built.
    """

    def limited(name: str, value: Any) -> Any:
        value = check(name, value)
        return value if most is None else checks.at_most(name, value, most)

    return field(default=default, metadata={"check": limited})


@dataclass(frozen=True)
class Settings:
    """What every built-in environment accepts; ``ControlEnv`` explains each."""

    # The settings of the built-in disturbance, which a user's own replaces.
    NOISE: ClassVar[tuple[str, ...]] = ()
    SAMPLE_COUNT: ClassVar[int] = 10

    dataset: Any = None
    disturbance: Any = None
    sample_count: int | None = None
    render_mode: str | None = None
    log: Any = None
    measurement: Any = None
    sensor_noise: Any = None
    initial_spread: Any = None

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> Self:
        declared = {item.name: item.metadata.get("check") for item in fields(cls)}
        values = dict(given)
        for name, value in given.items():
            checks.known("environment setting", name, sorted(declared))
            if check := declared[name]:
                values[name] = check(name, value)
            if name in cls.NOISE and given.get("disturbance") is not None:
                raise InputError(f"{name} has no effect when disturbance is given; leave one out.")
        if given.get("dataset") is None and given.get("sample_count") is None:
            values["sample_count"] = cls.SAMPLE_COUNT
        return cls(**values)

    def shared(self, disturbance: Any, log: Any = None) -> dict[str, Any]:
        """These settings as arguments of ``ControlEnv``, given the built-in truth and log."""
        return {
            "disturbance": disturbance if self.disturbance is None else self.disturbance,
            "dataset": self.dataset,
            "sample_count": self.sample_count,
            "render_mode": self.render_mode,
            "log": log if self.log is None else self.log,
            "measurement": self.measurement,
            "sensor_noise": self.sensor_noise,
            "initial_spread": self.initial_spread,
        }
