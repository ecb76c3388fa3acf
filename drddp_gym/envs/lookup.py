"""Make an environment from the name that a user typed."""

import re
from collections.abc import Callable, Mapping
from inspect import signature
from typing import Any

import gymnasium
from gymnasium.envs.registration import EnvSpec, load_env_creator

from drddp_gym import checks
from drddp_gym.checks import InputError
from drddp_gym.envs.base import ControlEnv, control_env
from drddp_gym.usercode import accepted_keywords, import_user_module, is_file, split_reference


def make_env(
    name: str, settings: Mapping[str, Any] | None = None, render_mode: str | None = None
) -> gymnasium.Env:
    """Make ``Id-v0``, ``module:Id-v0``, ``file.py:Id-v0`` or ``file.py:function``.

    A function returns the environment, and its keywords are the settings. A module or file needs
    no name after it if it registers one environment, or else has a function ``make``.
    """
    return make_from_spec(find_spec(name), settings or {}, render_mode)


def make_from_spec(
    spec: EnvSpec, settings: Mapping[str, Any], render_mode: str | None = None
) -> gymnasium.Env:
    keywords = dict(settings)
    if "render_mode" in keywords:
        raise InputError("render_mode is not a setting here; use --render or --video.")
    accepted = accepted_keywords(creator(spec))
    if render_mode is not None:
        if accepted is not None and "render_mode" not in accepted:
            raise InputError(f"To be drawn, {spec.id} must take render_mode, and pass it on.")
        keywords["render_mode"] = render_mode
    if accepted is not None:
        for key in keywords:
            checks.known("environment setting", key, accepted)
    try:
        env = gymnasium.make(spec, disable_env_checker=True, **keywords)
    except TypeError as error:
        # A function that passes its other keywords on, as the cart-pole's does.
        if wrong := re.search(r"ControlEnv.* unexpected keyword argument '(\w+)'", str(error)):
            named = {**signature(ControlEnv).parameters, **signature(creator(spec)).parameters}
            options = [
                n for n, a in named.items() if a.kind is not a.VAR_KEYWORD and n != "problem"
            ]
            checks.known("environment setting", wrong[1], options)
        raise InputError(f"Cannot make {spec.id}: {error}") from error
    control_env(env)
    return env


def find_spec(name: str) -> EnvSpec:
    source, env_id = split_reference(name)
    if not env_id and name in gymnasium.registry:
        return gymnasium.spec(name)
    if not env_id and not is_file(source) and not _is_module(source):
        checks.known("environment", name, [*_registered_by("drddp_gym"), "a .py file or module"])
    module = import_user_module(source)
    own = _registered_by(module.__name__)
    if not (env_id or own) and _defined_in(module, getattr(module, "make", None)):
        env_id = "make"
    if not env_id and len(own) != 1:
        raise InputError(
            f"{source} registers {', '.join(own) or 'no environment'}. It should call "
            f"gymnasium.register('Name-v0', ...); choose among several with {source}:Name-v0, or "
            f"name a function that returns the environment with {source}:function."
        )
    if env_id and env_id not in gymnasium.registry:
        if not callable(getattr(module, env_id, None)):
            functions = [n for n, v in vars(module).items() if _defined_in(module, v)]
            checks.known("environment", env_id, [*own, *functions])
        return EnvSpec(env_id, getattr(module, env_id))
    return gymnasium.spec(env_id or own[0])


def creator(spec: EnvSpec) -> Callable[..., Any]:
    entry = spec.entry_point
    return entry if callable(entry) else load_env_creator(str(entry))


def _is_module(name: str) -> bool:
    try:
        import_user_module(name)
    except InputError as error:
        missing = error.__cause__
        if isinstance(missing, ModuleNotFoundError) and name.startswith(missing.name or ""):
            return False
        raise
    return True


def _defined_in(module: Any, value: Any) -> bool:
    return callable(value) and _home(value) == module.__name__


def _registered_by(module: str) -> list[str]:
    return [
        name
        for name, spec in gymnasium.registry.items()
        if spec.entry_point and f"{_home(spec.entry_point)}.".startswith(f"{module}.")
    ]


def _home(entry: Any) -> str:
    """The module of a function, a class or an entry point's text."""
    entry = getattr(entry, "func", entry)  # functools.partial
    return entry.partition(":")[0] if isinstance(entry, str) else getattr(entry, "__module__", "")
