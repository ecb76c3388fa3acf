"""Scenario, agent, training and study files. All share one TOML layout."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from drddp_gym import checks
from drddp_gym.checks import InputError
from drddp_gym.storage import SETTINGS_FORMAT, check_format, read_toml
from drddp_gym.usercode import split_reference

_KINDS: dict[str, tuple[type, str]] = {
    "environment": (str, "text"),
    "settings": (dict, "a table"),
    "agents": (list, "a list, or [[agents]] tables"),
    "sweep": (dict, "a table"),
    "episodes": (int, "a whole number"),
    "seed": (int, "a whole number"),
    "baseline": (str, "text"),
    "training": (dict, "a table"),
}
_FILE_TYPES = (".py", ".csv", ".tsv", ".txt", ".npy", ".npz", ".zip", ".pkl")


def read_config(path: Path) -> dict[str, Any]:
    """The file's tables. The files that it names are found from its own folder."""
    table = read_toml(path)
    check_format(path, table.pop("format", SETTINGS_FORMAT), SETTINGS_FORMAT)
    for key, value in table.items():
        checks.known(f"key in {path}:", key, [*_KINDS, "format"])
        if not isinstance(value, _KINDS[key][0]):
            raise InputError(f"{path}: {key} must be {_KINDS[key][1]}, not {value!r}.")

    def beside(file: str) -> str:
        return os.path.normpath(path.parent / file)

    # An agent that is named by a file keeps the name as typed for its label.
    if "agents" in table:
        table["agents"] = [
            {"name": agent, "label": agent} if isinstance(agent, str) else agent
            for agent in table["agents"]
        ]
    return map_files(table, beside)


def map_files(value: Any, change: Callable[[str], str]) -> Any:
    """``value`` with ``change`` applied to every file name in it. Labels are left alone."""
    if isinstance(value, dict):
        return {
            key: item if key in ("label", "baseline") else map_files(item, change)
            for key, item in value.items()
        }
    if isinstance(value, list):
        return [map_files(item, change) for item in value]
    if isinstance(value, str):
        source, name = (
            (value, "") if value.lower().endswith(_FILE_TYPES) else split_reference(value)
        )
        if source.lower().endswith(_FILE_TYPES):
            return change(source) + (f":{name}" if name else "")
    return value
