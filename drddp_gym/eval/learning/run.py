"""A run of ``drddp learn`` in its folder, which it resumes from and which is then an agent."""

import json
import os
import time
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from drddp_gym.agents.learned import FORMAT, MODEL, RECORD, describe_plant, is_learned, read_record
from drddp_gym.checks import InputError
from drddp_gym.eval.journal import lock_folder
from drddp_gym.eval.learning.loop import Learner
from drddp_gym.models.learned.model import LearnedModel
from drddp_gym.report.figures import png
from drddp_gym.report.learning import curve_figure
from drddp_gym.storage import differences, write_atomically

STEPS, CURVE, FIGURE, ERRORS = "steps.npz", "curve.csv", "curve.png", "errors.png"
_WRITTEN = MODEL, STEPS, CURVE, FIGURE, ERRORS
SECONDS_BETWEEN_SAVES = 2.0


def learn_into(
    folder: Path,
    learner: Learner,
    steps: int,
    about: Mapping[str, Any],
    on_step: Callable[[int], None],
) -> LearnedModel:
    """Start the run, or go on with it, until it has ``steps`` steps.

    ``about`` is what else a resumed run should share: the environment's ``settings``, and digests
    of its ``files`` and its ``source``.
    """
    learner.check_steps(steps)
    record = {"format": FORMAT, "plant": describe_plant(learner.inner), **about}
    record |= {"seed": learner.seed, "prior": learner.prior is not None, "agent": learner.settings}
    with lock_folder(folder):
        _open(folder, learner, json.loads(json.dumps(record)))
        saved = time.monotonic()
        try:
            for _ in learner.episodes(steps, on_step):
                if time.monotonic() > saved + SECONDS_BETWEEN_SAVES:
                    _save(folder, learner)
                    saved = time.monotonic()
            on_step(learner.experience.steps)
            model = learner.fit(learner.experience.steps)
        finally:
            _save(folder, learner)
        _draw(folder, learner, model)
    return model


def _draw(folder: Path, learner: Learner, model: LearnedModel) -> None:
    experience = learner.experience
    figure = curve_figure(experience.episodes, experience.errors, learner.inner.display_name)
    write_atomically(folder / FIGURE, png(figure))
    write_atomically(folder / ERRORS, png(model.errors.plot()))


def _open(folder: Path, learner: Learner, record: dict[str, Any]) -> None:
    if is_learned(folder) and (folder / STEPS).exists():
        stored = read_record(folder)
        source, stored["source"] = stored.get("source"), record["source"]
        _check_same(folder, stored | {"agent": record["agent"]}, record)
        learner.experience.load(folder / STEPS)
        if learner.has_planned:  # until then, a setting that the planner refused can be mended
            _check_same(folder, stored, record)
        if source not in (None, record["source"]):
            warnings.warn(
                f"The environment's code has changed since the steps in {folder} were taken. They "
                "are kept, which is right only if the plant and its state are still the same.",
                stacklevel=2,
            )
    elif taken := [name for name in _WRITTEN if os.path.lexists(folder / name)]:
        raise InputError(f"{folder} holds a {taken[0]} but no run to resume. Choose another --out.")
    write_atomically(folder / RECORD, json.dumps(record, indent=1))


def _check_same(folder: Path, stored: dict[str, Any], record: dict[str, Any]) -> None:
    if changed := differences(stored, record):
        raise InputError(
            f"{folder} holds a run with other settings ({changed}). Choose another --out."
        )


def _save(folder: Path, learner: Learner) -> None:
    """The steps come first: all the rest can be made from them again."""
    if not (episodes := learner.experience.episodes):
        return
    learner.experience.save(folder / STEPS)
    rows = [f"{end},{reward!r},{str(whole).lower()}\n" for end, reward, whole in episodes]
    write_atomically(folder / CURVE, "".join(["steps,return,whole_episode\n", *rows]))
    if learner.model is not None:
        learner.model.save(folder / MODEL)
