from contextlib import ExitStack, closing
from pathlib import Path
from typing import Annotated

import typer

from drddp_gym.checks import InputError
from drddp_gym.cli import options
from drddp_gym.cli.output import console


def run(
    environment: options.Environment = None,
    agent: Annotated[
        str | None, typer.Option(help=f"{options.AGENT_HELP}  [default: the environment's first]")
    ] = None,
    seed: options.Seed = None,
    render: Annotated[bool, typer.Option("--render", help="Show the episode in a window.")] = False,
    video: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a .gif or .mp4; needs no display.")
    ] = None,
    export_dataset: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the episode's samples.")
    ] = None,
    settings: options.Settings = None,
    config: options.Config = None,
) -> None:
    """Run one agent for one episode."""
    from drddp_gym.agents.registry import make_agent
    from drddp_gym.disturbances.io.samples import save_samples
    from drddp_gym.envs.attached.env import Attached
    from drddp_gym.envs.base import control_env
    from drddp_gym.envs.lookup import make_env
    from drddp_gym.eval.compare import usual_agents
    from drddp_gym.eval.rollout import rollout
    from drddp_gym.eval.study import Study

    agents = options.agent_list(agent)
    request = options.gather("run", environment, config, settings, agents=agents, seed=seed)
    if "agents" not in request:
        request["agents"] = usual_agents(request["environment"], request["settings"])[:1]
    study = Study.parse(**request)
    if len(study.agents) > 1:
        raise InputError("`drddp run` takes one agent; use `drddp compare` for several.")
    if render and video:
        raise InputError("Choose one of --render and --video.")
    case = study.cases()[0]
    with ExitStack() as stack:
        if video:
            from drddp_gym.render.video import check_video_path

            check_video_path(video)
        env = stack.enter_context(closing(make_env(case.environment, case.settings)))
        is_plant = isinstance(control_env(env), Attached)
        if render and not is_plant:  # a ControlEnv opens a window itself
            env = stack.enter_context(closing(make_env(case.environment, case.settings, "human")))
        player = make_agent(case.agent, env, **case.agent_settings)
        if export_dataset:
            save_samples(export_dataset, env.reset(seed=study.seed)[1]["samples"])
        on_step = None
        if render and is_plant:
            from drddp_gym.render.renderer import Renderer

            window = Renderer(control_env(env), "human", 1 / control_env(env).dt)
            on_step = stack.enter_context(closing(window)).render
        if video:
            from drddp_gym.render.video import recording

            title = f"{case.label}, seed {study.seed}"
            on_step = stack.enter_context(recording(control_env(env), video, title))
        episode = rollout(env, player, study.seed, on_step=on_step)

    import numpy as np

    out, note = console(), getattr(player, "note", "")
    out.print(
        f"{case.label}{f' ({note})' if note else ''} on {case.environment}, seed {study.seed}"
    )
    median = f"{1e3 * np.median(episode.action_times):.3g} ms"
    score = {"cost": episode.cost}
    if is_plant:
        score = {"return": -episode.cost, "steps": len(episode.controls)}
    for name, value in {**score, **episode.metrics, "median action": median}.items():
        out.print(f"  {name:<16} {f'{value:.6g}' if isinstance(value, float) else value}")
    for path in filter(None, (video, export_dataset)):
        out.print(f"Wrote {path}")
