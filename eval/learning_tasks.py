"""The plants of the study of learning, and how each is scored."""

from typing import NamedTuple

from publish import RUNS

FOLDER = RUNS / "learning"  # a file for each finished run
SEEDS = 5
FIRST_TEST_SEED = 1000


class Task(NamedTuple):
    example: str  # in envs/
    checkpoints: tuple[int, ...]  # the environment steps after which every learner is scored
    episodes: int  # in each score
    headline: int  # the checkpoint for the table

    @property
    def test_seeds(self) -> range:
        return range(FIRST_TEST_SEED, FIRST_TEST_SEED + self.episodes)


TASKS = {
    "Pendulum-v1": Task("pendulum.py", (200, 600, 1000, 2000), 10, 1000),
    "InvertedPendulum-v5": Task("inverted_pendulum.py", (100, 200, 300, 600), 2, 300),
    "InvertedDoublePendulum-v5": Task("double_pendulum.py", (200, 500, 1000), 2, 1000),
    "MountainCarContinuous-v0": Task("mountain_car.py", (1000, 2000, 3000), 3, 3000),
    "Reacher-v5": Task("reacher.py", (500, 1000, 2000, 5000), 10, 5000),
    "Swimmer-v5": Task("swimmer.py", (1000, 3000), 1, 3000),
}
