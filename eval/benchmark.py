"""Speed and memory, as ratios against a peer in the same run. Use an idle machine.

python eval/benchmark.py [PART ...]
"""

import os
import sys

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
    os.environ.setdefault("SDL_VIDEODRIVER", "dummy")

from drddp_gym import checks
from drddp_gym.ddp.codegen.registry import wait_for_compiler
from publish import machine, publish, table
from speed import against_acados, against_crocoddyl, against_nlp, iterations, overheads

PARTS = {
    "acados-solves": against_acados.whole_solves,
    "acados-steps": against_acados.control_steps,
    "acados-growth": against_acados.growth,
    "crocoddyl": against_crocoddyl.rows,
    "steps": against_nlp.control_steps,
    "iterations": iterations.rows,
    "scaling": iterations.scaling,
    "overheads": overheads.rows,
    "frames": overheads.frames,
}

if __name__ == "__main__":
    wait_for_compiler()
    for name in sys.argv[1:] or PARTS:
        checks.known("part", name, PARTS)
        rows = [
            (*row[:3], "" if row.ratio is None else f"**{row.ratio:.3g}**") for row in PARTS[name]()
        ]
        publish("performance.md", name, table(["work", "ours", "peer", "ratio"], rows))
    publish("performance.md", "machine", f"Measured on: {machine()}.")
