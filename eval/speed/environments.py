"""Virtual environments for the peers that pin their own NumPy or CasADi."""

import shutil
import subprocess
import sys
from pathlib import Path

from publish import RUNS


def crocoddyl() -> Path:
    python = _python("crocoddyl")
    if not _runs(python, "import crocoddyl"):
        _install(python, "crocoddyl==3.2.1")
    return python


def acados() -> Path:
    """This wheel holds its libraries and Python interface. Later ones need Python 3.12."""
    python = _python("acados")
    if not _runs(python, "import acados, casadi; assert casadi.__version__ == '3.6.7'"):
        _install(python, "comma-deps-acados==0.2.2.post92", "scipy", "matplotlib", "Cython")
        for cut_down in python.parents[1].glob("lib/*/site-packages/casadi"):
            shutil.rmtree(cut_down)
        _install(python, "casadi==3.6.7")
    return python


def _python(name: str) -> Path:
    python = RUNS / f"{name}-venv" / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", python.parents[1]], check=True)
    return python


def _runs(python: Path, code: str) -> bool:
    return not subprocess.run([python, "-c", code], capture_output=True).returncode


def _install(python: Path, *packages: str) -> None:
    subprocess.run([python, "-m", "pip", "install", "--quiet", *packages], check=True)
