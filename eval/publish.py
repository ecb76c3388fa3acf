"""Put a measured table into the docs, so that each figure is written in one place only."""

import os
import platform
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
RESULTS = ROOT / "eval" / "results"  # figures and summaries, kept in the repository
RUNS = ROOT / "eval" / "runs"  # every episode, for resuming; delete it to measure afresh


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def publish(page: str, name: str, text: str) -> None:
    """Print ``text``, and write it between ``<!-- name -->`` and ``<!-- end -->`` in a page."""
    print(f"\n{text}\n", flush=True)
    path = ROOT / "docs" / page
    block = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    content, count = block.subn(
        lambda match: f"{match[1]}{text}\n{match[2]}", path.read_text("utf-8")
    )
    if count != 1:
        raise LookupError(f"{path} has {count} blocks called {name!r}")
    path.write_text(content, "utf-8")


def machine() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = found[1] if found else platform.processor()
    system = f"{platform.system()}, Python {platform.python_version()}"
    return f"{processor}, {os.cpu_count()} cores, {system}"
