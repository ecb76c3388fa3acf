"""The arguments that the commands share, and how they combine with TOML files."""

import re
import tomllib
from pathlib import Path
from typing import Annotated, Any

import gymnasium
import typer

from drddp_gym import checks
from drddp_gym.checks import InputError
from drddp_gym.storage import parse_toml

_QUOTED = r'"(?:[^"\\]|\\.)*"'
_BUILT_IN = [
    name
    for name, spec in gymnasium.registry.items()
    if str(spec.entry_point).startswith("drddp_gym.")
]
Environment = Annotated[
    str | None,
    typer.Argument(
        metavar="ENV",
        help=f"{', '.join(_BUILT_IN)}; your own module or .py file; file.py:function; or a .toml "
        "that names one.",
        show_default=False,
    ),
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="A setting of the environment (unseen_drift=0.02) or the agents (agent.horizon=20). "
        "Repeatable.",
    ),
]
Config = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="FILE", help="A TOML file of settings. Repeatable; the command line wins."
    ),
]
Seed = Annotated[int | None, typer.Option(help="The seed, or the first of several.  [default: 0]")]
Workers = Annotated[int, typer.Option(help="Processes to run episodes in.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run the episodes on this Dask scheduler.")
]
Results = Annotated[
    Path | None, typer.Option(help="The results folder.  [default: a new one under results/]")
]
AGENT_HELP = (
    "dr-ddp, gt-ddp, mean-ddp, box-ddp, dr-ddp-online, mean-ddp-online, offset-free, "
    "dr-ddp-forecast, mean-ddp-forecast, mean-ddp-restart, mppi, naive, ppo, sac, ppo-oracle, a "
    "policy file, a folder from `drddp learn`, or file.py:Class. Settings go in brackets: "
    "'dr-ddp(penalty=5e3)'."
)


def gather(
    command: str,
    environment: str | None,
    files: list[Path] | None,
    settings: list[str] | None,
    **options: Any,
) -> dict[str, Any]:
    """The files' tables, overridden by the command line's. ``options`` are those that apply."""
    from drddp_gym.eval.config import read_config
    from drddp_gym.eval.study import flatten

    paths = list(files or ())
    if environment is not None and environment.lower().endswith(".toml"):
        paths, environment = [Path(environment), *paths], None
    typed = {"environment": environment, "settings": pairs(settings), **options}
    request: dict[str, Any] = {}
    for source, table in [*((path, read_config(path)) for path in paths), (None, typed)]:
        for key, value in table.items():
            if key not in typed:
                raise InputError(f"{source} sets {key}, which has no effect on `drddp {command}`.")
            if isinstance(value, dict):
                request[key] = _override(request.get(key, {}), flatten(value))
            elif value is not None:
                request[key] = value
    if "environment" not in request:
        raise InputError(f"Name an environment, as in `drddp {command} CarIntersectionDrift-v0`.")
    return request


def _override(earlier: dict[str, Any], later: dict[str, Any]) -> dict[str, Any]:
    """A plain value replaces a whole table: ``log=b.dat`` drops an earlier ``log.columns``."""
    replaced = tuple(f"{key}." for key in later)
    return {key: value for key, value in earlier.items() if not key.startswith(replaced)} | later


def pairs(items: list[str] | None, lists: bool = False) -> dict[str, Any]:
    """``KEY=VALUE`` items; with ``lists``, ``KEY=VALUE,VALUE,...``."""
    table = {}
    for item in items or ():
        key, equals, text = (part.strip() for part in item.partition("="))
        if quoted := re.fullmatch(rf"\s*({_QUOTED})\s*(=)(.*)", item):  # a constraint's name, say
            key, equals, text = value(quoted[1]), quoted[2], quoted[3].strip()
        if not (key and equals and text):
            raise InputError(f"A setting is written KEY=VALUE, not {item!r}.")
        if key in table:
            raise InputError(f"{key} is given twice.")
        if not lists and re.fullmatch(r"[-+.\de]*\d(, *[-+.\de]*\d)+", text):
            raise InputError(
                f"{key}={text} is no number. Write a list in brackets, as {key}=[{text}], and "
                "decimals with a point."
            )
        table[key] = [value(part) for part in split(text)] if lists else value(text)
    return table


def value(text: str) -> Any:
    """A number, boolean, list or table as TOML writes it; anything else is text.

    Text inside a list or table needs no quotes either, since the shell takes them away.
    """
    try:
        line = f"v = {text.lower() if text in ('True', 'False') else text}"
        parsed = parse_toml("A setting", line)["v"]
    except tomllib.TOMLDecodeError:
        if text.startswith("[") and text.endswith("]"):
            return [value(part) for part in split(text[1:-1])]
        if text.startswith("{") and text.endswith("}"):
            return pairs(split(text[1:-1]))
        return float(text) if re.fullmatch(r"[-+]?(\d+\.?|\d*\.\d+)([eE][-+]?\d+)?", text) else text
    return parsed if isinstance(parsed, int | float | str | list | dict) else text


def split(text: str) -> list[str]:
    """Split at the commas outside brackets and double quotes."""
    parts, depth = [""], 0
    for token in re.findall(f"{_QUOTED}|.", text, re.DOTALL):
        depth += (token in "([{") - (token in ")]}")
        if depth >= checks.MAX_DEPTH:
            raise checks.too_deep("A setting")
        if token == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += token
    if depth or not all(part.strip() for part in parts):
        raise InputError(f"{text!r} has an empty item or an unclosed bracket.")
    return [part.strip() for part in parts]


def agent_list(text: str | None) -> list[dict[str, Any]] | None:
    """``a,b(key=value,label=name)`` as tables."""
    if text is None:
        return None
    agents = []
    for item in split(text):
        match = re.fullmatch(r"(.+?)\((.*=.*)\)", item)
        name, settings = (match[1].strip(), pairs(split(match[2]))) if match else (item, {})
        if "label" in settings:
            settings["label"] = str(settings["label"])
        agents.append({**settings, "name": name})
    return agents
