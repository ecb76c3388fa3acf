"""What to compare: an environment, agents, seeds, and settings to sweep."""

import itertools
import json
import math
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from drddp_gym import checks
from drddp_gym.agents.registry import accepted_settings
from drddp_gym.checks import InputError
from drddp_gym.disturbances.log import Log
from drddp_gym.report.store import as_text

AGENT_PREFIX = "agent."
MAX_CASES = 10_000  # agents times the points of a sweep
BASELINES = ("mean-ddp", "offset-free")  # the first that is present is the default


@dataclass(frozen=True)
class AgentSpec:
    name: str
    label: str
    settings: dict[str, Any]

    @classmethod
    def parse(cls, given: Any) -> "AgentSpec":
        """From a name, or from a table of ``name``, an optional ``label``, and settings."""
        table = dict(given) if isinstance(given, Mapping) else {"name": given}
        name = table.pop("name", None)
        if not isinstance(name, str | os.PathLike):
            raise InputError(f"An agent is a name, or a table with a name; {given!r} is neither.")
        name, label = os.fspath(name), table.pop("label", None)
        settings = flatten(table)
        if label is None:
            shown = ",".join(f"{key}={as_text(value)}" for key, value in settings.items())
            label = f"{name}({shown})" if shown else name
        if not isinstance(label, str) or not label.strip() or not label.isprintable():
            raise InputError(f"An agent's label must be printable text, not {label!r}.")
        return cls(name, label, settings)

    def takes(self, key: str) -> bool:
        """Whether a setting meant for all agents applies to this one, which may have its own."""
        accepted = accepted_settings(self.name)
        return key not in self.settings and (accepted is None or key.split(".")[0] in accepted)


@dataclass(frozen=True)
class Case:
    """One agent at one point of the sweep."""

    point: dict[str, Any]
    label: str
    environment: str
    settings: dict[str, Any]
    agent: str
    agent_settings: dict[str, Any]


@dataclass(frozen=True)
class Study:
    """Keys of ``settings`` and ``sweep`` that start with ``agent.`` go to the agents."""

    environment: str
    agents: list[AgentSpec]
    settings: dict[str, Any]
    sweep: dict[str, list[Any]]
    episodes: int
    seed: int
    baseline: str

    @classmethod
    def parse(
        cls,
        environment: str,
        agents: Sequence[Any],
        settings: Mapping[str, Any] | None = None,
        sweep: Mapping[str, Any] | None = None,
        episodes: int = 100,
        seed: int = 0,
        baseline: str | None = None,
    ) -> "Study":
        if isinstance(agents, str) or not isinstance(agents, Sequence) or not agents:
            raise InputError(f"agents must be a list of at least one agent, not {agents!r}.")
        checks.at_most("The number of agents", len(agents), MAX_CASES)
        specs = [AgentSpec.parse(agent) for agent in storable("agents", agents)]
        labels = [spec.label for spec in specs]
        for label, count in Counter(labels).items():
            if count > 1:
                raise InputError(f"The agent {label!r} appears twice. Give each its own label.")
        if baseline is None:
            baseline = next((name for name in BASELINES if name in labels), labels[-1])
        checks.known("baseline", baseline, labels)
        fixed = flatten(storable("settings", settings or {}))
        swept = flatten(storable("sweep", sweep or {}))
        for key, values in swept.items():
            if not isinstance(values, list) or not 0 < len(values) == len({*map(as_text, values)}):
                raise InputError(
                    f"The sweep over {key} needs a list of distinct values: {values!r}."
                )
            if any(mark in as_text(value) for value in values for mark in "\r\n"):
                raise InputError(f"The sweep over {key} has a value of several lines: {values!r}.")
            if key in fixed:
                raise InputError(f"{key} is both set and swept; leave one out.")
        if len(specs) * math.prod(map(len, swept.values())) > MAX_CASES:
            raise InputError(
                f"The agents and the sweep make more cases than the limit of {MAX_CASES:,}."
            )
        for key in (*fixed, *swept):
            _check_shared(key, specs)
        episodes, seed = checks.integer("episodes", episodes), checks.integer("seed", seed, 0)
        return cls(environment, specs, fixed, swept, episodes, seed, baseline)

    @property
    def seeds(self) -> range:
        return range(self.seed, self.seed + self.episodes)

    def points(self) -> list[dict[str, Any]]:
        """Every combination of the swept values."""
        combinations = itertools.product(*self.sweep.values())
        return [dict(zip(self.sweep, values, strict=True)) for values in combinations]

    def cases(self) -> list[Case]:
        return [self.case(spec, point) for point in self.points() for spec in self.agents]

    def case(self, spec: AgentSpec, point: dict[str, Any]) -> Case:
        settings, own = {}, dict(spec.settings)
        for key, value in {**self.settings, **point}.items():
            if not key.startswith(AGENT_PREFIX):
                settings[key] = value
            elif spec.takes(key.removeprefix(AGENT_PREFIX)):
                own[key.removeprefix(AGENT_PREFIX)] = value
        return Case(point, spec.label, self.environment, nest(settings), spec.name, nest(own))

    def as_table(self) -> dict[str, Any]:
        """The arguments of ``parse`` that give this study again."""
        agents = [{"name": spec.name, "label": spec.label, **spec.settings} for spec in self.agents]
        return {**vars(self), "agents": agents}


def _check_shared(key: str, specs: list[AgentSpec]) -> None:
    name = key.removeprefix(AGENT_PREFIX)
    if key in ("penalty", "horizon", "whiten"):
        raise InputError(f"{key} is a setting of the agents: write {AGENT_PREFIX}{key}.")
    if name != key and not any(spec.takes(name) for spec in specs):
        accepted = {setting for spec in specs for setting in accepted_settings(spec.name) or ()}
        checks.known("setting for these agents", name.split(".")[0], sorted(accepted))
        raise InputError(f"{key} has no effect: every agent that takes it sets its own.")


def storable(name: str, value: Any) -> Any:
    """``value`` as plain JSON data, which workers and later runs can be given."""

    def plain(item: Any) -> Any:
        if isinstance(item, os.PathLike):
            return os.fspath(item)
        if hasattr(item, "tolist") or isinstance(item, range):
            return item.tolist() if hasattr(item, "tolist") else list(item)
        advice = "Use numbers, text, lists and files"
        if isinstance(item, Log):
            advice = "Give its file, as a path or as {'path': ..., 'columns': ...}"
        raise InputError(
            f"{name} holds {item!r}, which cannot be stored with the results. {advice}, or put "
            "the object in an environment or agent of your own."
        )

    return json.loads(json.dumps(checks.shallow(name, value), default=plain))


def flatten(table: Any, prefix: str = "") -> dict[str, Any]:
    """``{"a": {"b": 1}}`` as ``{"a.b": 1}``."""
    if not isinstance(table, Mapping):
        raise InputError(f"Settings must be a table of names and values, not {table!r}.")
    flat: dict[str, Any] = {}
    for key, value in table.items():
        if f"{prefix}{key}".count(".") >= checks.MAX_DEPTH:
            raise checks.too_deep("A setting")
        nested = isinstance(value, Mapping)
        flat.update(flatten(value, f"{prefix}{key}.") if nested else {prefix + key: value})
    return flat


def nest(flat: Mapping[str, Any]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in flat.items():
        head, dot, rest = key.partition(".")
        if dot and head in flat:
            raise InputError(
                f"{head} and {key} cannot both be set. If {head} is a log, set {head}.path."
            )
        table[head] = {**table.get(head, {}), rest: value} if dot else value
    return table
