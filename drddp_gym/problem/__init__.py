"""The model, written once in CasADi. Pickles name ``drddp_gym.problem.Problem``."""

from drddp_gym.problem.definition import Problem, check_parameters, check_problem, fingerprint
from drddp_gym.problem.integration import radau, rk4
from drddp_gym.problem.limits import Constraint
from drddp_gym.problem.weights import Weights

__all__ = [
    "Constraint",
    "Problem",
    "Weights",
    "check_parameters",
    "check_problem",
    "fingerprint",
    "radau",
    "rk4",
]
