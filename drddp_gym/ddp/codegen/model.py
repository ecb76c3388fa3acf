"""Prepare a ``Problem`` for the kernels: code that solvers share, and scratch space for each."""

from typing import Any

import numpy as np

from drddp_gym import checks
from drddp_gym.checks import Array
from drddp_gym.ddp.codegen import binding, simd
from drddp_gym.ddp.codegen.registry import Code, code_of, unfinished
from drddp_gym.ddp.core import iteration
from drddp_gym.ddp.core.workspace import (
    CONSTRAINT,
    Blas,
    Model,
    Native,
    Tape,
    aligned,
    step_buffers,
)
from drddp_gym.ddp.jit.lanes import LANES, padded
from drddp_gym.ddp.jit.references import Pinned
from drddp_gym.ddp.plan import Rows
from drddp_gym.problem import Problem
from drddp_gym.problem.scales import row_scales


def check_size(problem: Problem, horizon: int, sample_count: int = 1) -> None:
    """Refuse a solve that would not fit in memory, before any slow work."""
    nx, nu, nw = problem.state_dim, problem.control_dim, problem.disturbance_dim
    size = 1 + nx + nu + nw
    laws = (nu + nw) * size  # both players' laws, and S
    per_step = 4 * laws + 3 * sample_count * nw + 8 * size + 2 * problem.parameter_dim
    per_step += 8 * len(problem.limits)
    checks.memory(
        f"A solve with {nx} states, horizon {horizon} and {sample_count} sample(s) per step",
        8.0 * horizon * per_step + 2500 * size**2,  # the latter for the graphs of a dense model
    )


class Models:
    """One solver's models of a problem: ``nominal`` has no d, and holds w at its mean.

    Attributes:
        current: whether these are still the best to be had; if not, make new ones.
        hard: (nc,), which of the constraints' rows are hard. ``constrained`` is whether any is.
        functions: the CasADi function behind each ``Native``; that of ``local`` is for one step.
    """

    def __init__(self, problem: Problem, adversary: bool, whiten: bool, margin: Any) -> None:
        check_size(problem, horizon=1)
        self._problem, self._revision = problem, problem.revision
        self._owned: list[Any] = []
        self.last_work: dict[int, Any] = {}  # by the size of d
        self.functions: dict[Native, Any] = {}
        self.interruptions: list[BaseException] = []
        limits = problem.limits
        rows = np.zeros(len(limits), CONSTRAINT)
        rows["offset"], rows["soft"] = limits.offsets(margin), 2 * limits.weights
        rows["equality"] = limits.equality
        rows["scale"], rows["reach"], rows["tolerance"] = row_scales(problem)
        rows["at_start"], rows["on_the_way"], rows["at_end"] = limits.applies(2)
        self.rows = Rows(tuple(limits.names), limits.equality, 2 * limits.weights)
        self.hard, self.whiten = limits.weights == 0, whiten
        self.constrained = bool(self.hard.any())
        codes = [code_of(problem, False, False)]
        if adversary:
            codes.append(code_of(problem, True, whiten))
        self.awaited = unfinished(codes)
        made = [self._model(code, game, whiten, rows) for game, code in enumerate(codes)]
        self.nominal, self.game = made[0], made[-1]
        self.pinned = [Pinned(model) for model in made]
        self.solve = iteration.compiled(self.pinned[0])

    @property
    def current(self) -> bool:
        if self.awaited and not unfinished(self.awaited):
            return False
        return self._revision == self._problem.revision

    def _model(self, code: Code, game: int, whiten: bool, rows: Array) -> Model:
        problem, (functions, layouts, width, local) = self._problem, code.expansion
        nx, nu, nw = problem.state_dim, problem.control_dim, game * problem.disturbance_dim
        library, nc, n = code.library.loaded, len(rows), 1 + nx + nu + nw
        pairs = [
            binding.compiled(f, library) if library else binding.interpreted(f, self.interruptions)
            for f in functions
        ]
        if local is not None and library:
            pairs.append(binding.compiled(local, library))
        elif local is not None:
            pairs.append(binding.interpreted(simd.mapped(local), self.interruptions))
        self._owned.append(pairs)
        natives = [entry for entry, _ in pairs]
        self.functions.update(zip(natives, [*functions, local], strict=False))
        tapes = [Tape(f, *layout[:3]) for f, layout in zip(natives[2:], layouts, strict=False)]
        tangents = aligned(max(layout.rows for layout in layouts), width)
        if width:
            tangents[n - 1 + nx + padded(1 + nx) :][: n - 1] = np.eye(n - 1, width)
        low, high = problem.control_bounds
        # Damping each control by its range, not its units, takes fewer steps to better optima.
        half_range = (high - low) / 2
        typical = np.where((half_range > 0) & (half_range < 1e6), half_range, 1.0)
        return Model(
            nx,
            nu,
            nw,
            unrolled=not width,
            step=natives[0],
            terminal_cost=natives[1],
            local=natives[-1],
            local_size=0 if local is None else local.nnz_out(0),
            terminal_value=tapes[0],
            exact=tapes[1],
            gauss_newton=tapes[-1],
            blas=_blas() if width else Blas(0, 0, 0, 0),
            constants=np.concatenate([np.zeros(nw * whiten * nw), problem.weights]),
            lower=low.copy(),
            upper=high.copy(),
            typical=typical,
            angles=np.array(problem.angles, np.int64),
            constraints=rows.copy(),
            Q=aligned(1 + width, LANES + width, 1)[:n] if width else aligned(n - nw, n - nw),
            tangents=tangents,
            coefficients=np.zeros(max(f.nnz_out(0) for f in functions)),
            gathered=np.zeros((4, LANES * max(map(functions[0].nnz_in, range(4))))),
            **step_buffers(nx, nu, nw, nc),
        )


def _blas() -> Blas:
    from numba.extending import get_cython_function_address as address

    libraries = {name: "lapack" if name == "dpotrf" else "blas" for name in Blas._fields}
    return Blas(*(address(f"scipy.linalg.cython_{home}", name) for name, home in libraries.items()))
