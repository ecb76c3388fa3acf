from typing import Annotated

import typer

from drddp_gym.checks import InputError
from drddp_gym.cli import options


def play(
    environment: options.Environment = None,
    agents: Annotated[
        str | None,
        typer.Option(
            "--agents",
            "--agent",
            help=f"Those that Tab goes through, separated by commas: {options.AGENT_HELP}  "
            "[default: dr-ddp and the baselines]",
        ),
    ] = None,
    ghosts: Annotated[
        str | None, typer.Option(help="Up to three agents to run alongside, on the same seed.")
    ] = None,
    seed: options.Seed = None,
    settings: options.Settings = None,
    config: options.Config = None,
) -> None:
    """Watch an agent plan in real time, disturb it, or drive yourself."""
    from drddp_gym.eval.compare import plan_study
    from drddp_gym.eval.study import AgentSpec
    from drddp_gym.play.game import Game
    from drddp_gym.play.viewer import Viewer
    from drddp_gym.render.canvas import GHOSTS
    from drddp_gym.render.window import open_display

    listed = options.agent_list(agents)
    request = options.gather("play", environment, config, settings, agents=listed, seed=seed)
    study = plan_study(**request)
    others = [AgentSpec.parse(ghost) for ghost in options.agent_list(ghosts) or ()]
    if len(others) > len(GHOSTS):
        raise InputError(f"At most {len(GHOSTS)} ghosts can be told apart, not {len(others)}.")
    open_display()  # before any slow compilation
    Viewer(Game(study.cases(), [study.case(ghost, {}) for ghost in others], study.seed)).run()
