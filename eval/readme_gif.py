"""The README's animation: two agents on one seed, which was picked for its close encounter.

python eval/readme_gif.py
"""

import numpy as np

from drddp_gym.eval.compare import plan_study
from drddp_gym.play.game import Player
from drddp_gym.render.painter import Painter
from drddp_gym.render.video import video_writer
from publish import ROOT

SEED, FIRST_STEP, LAST_STEP, PANEL = 58, 40, 130, (880, 448)
TITLES = {"dr-ddp": "dr-ddp guards against the worst case", "mean-ddp": "mean-ddp trusts the data"}


def main() -> None:
    players = [Player(case) for case in plan_study("CarIntersectionDrift-v0", list(TITLES)).cases()]
    painters = [Painter(player.env, PANEL) for player in players]
    for player in players:
        player.restart(SEED)
    with video_writer(
        ROOT / "docs/close-encounter.gif", (PANEL[0], 2 * PANEL[1]), fps=12.5
    ) as write:
        for step in range(LAST_STEP):
            for player in players:
                player.step(push=0, drawn=True)
            if step >= FIRST_STEP:
                write(np.vstack(list(map(Painter.pixels, painters, TITLES.values()))))


if __name__ == "__main__":
    main()
