"""What ``verbose=True`` prints."""

import ctypes

from drddp_gym.checks import Array
from drddp_gym.ddp.codegen.binding import address_of
from drddp_gym.ddp.core.workspace import Model, Work
from drddp_gym.problem.limits import violations

HEADER = "iteration           cost  violation  expected     step  damping  Hessian             λ"


class IterationLog:
    """Prints from inside the compiled iteration, which calls back after each step."""

    def __init__(self, hard: Array, interruptions: list[BaseException]) -> None:
        self._hard, self._interruptions = hard, interruptions
        self._callback = ctypes.CFUNCTYPE(ctypes.c_double)(self._print)
        print(HEADER)

    def follow(self, model: Model, work: Work, penalty: float, earlier: int) -> int:
        """Watch a run that comes after ``earlier`` iterations. Returns the address to call."""
        self._watched = model, work, penalty, earlier
        return address_of(self._callback)

    def note(self, text: str) -> None:
        print(f"{'':9} {text}")

    def _print(self) -> float:
        model, work, penalty, earlier = self._watched
        run, now = model.run[0], work.progress[0]
        try:
            violation = violations(model.constraints["equality"], work.duals.values) * self._hard
            print(
                f"{earlier + run['iterations']:9} {run['cost']:14.8g} "
                f"{violation.max(initial=0):10.1e} {now['last_improvement']:9.1e} "
                f"{now['alpha']:8.3g} {run['damping']:8.2g}  "
                f"{'exact' if run['exact'] else 'Gauss-Newton':12} {penalty:8.3g}"
            )
        except BaseException as error:  # it cannot pass through compiled code
            self._interruptions.append(error)
        return 0.0
