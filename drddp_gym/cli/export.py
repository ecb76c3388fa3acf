from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from drddp_gym.checks import InputError
from drddp_gym.cli import options


def export(
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder, or an earlier export.")],
    environment: options.Environment = None,
    agent: Annotated[
        str | None,
        typer.Option(
            help="dr-ddp, gt-ddp, mean-ddp or box-ddp. Settings go in brackets: "
            "'dr-ddp(penalty=5e3)'.  [default: mean-ddp]"
        ),
    ] = None,
    name: Annotated[
        str | None, typer.Option(help="What the C names start with.  [default: the folder's name]")
    ] = None,
    seed: Annotated[
        int | None,
        typer.Option(help="Of the episode whose samples and parameters it takes.  [default: 0]"),
    ] = None,
    settings: options.Settings = None,
    config: options.Config = None,
) -> None:
    """Write an agent's controller as plain C."""
    from drddp_gym.control.receding import RecedingHorizon
    from drddp_gym.eval.study import Study
    from drddp_gym.eval.worker import build

    agents = options.agent_list(agent)
    request = options.gather("export", environment, config, settings, agents=agents, seed=seed)
    study = Study.parse(**{"agents": options.agent_list("mean-ddp"), **request})
    if len(study.agents) > 1:
        raise InputError("`drddp export` takes one agent.")
    case = study.cases()[0]
    env, player = build(case)
    with closing(env):
        controller = getattr(player, "controller", None)
        if not isinstance(controller, RecedingHorizon):
            raise InputError(
                f"{case.label} cannot be exported: only dr-ddp, gt-ddp, mean-ddp and box-ddp can."
            )
        observation, info = env.reset(seed=study.seed)
        player.reset(observation, info)
        player.act(observation)  # so that the example starts where the episode does
    controller.export(out, name)
