"""Stream frames to FFmpeg, as GIF or MP4. No frame is kept, and no display is needed."""

import itertools
import math
import os
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import imageio_ffmpeg
import numpy as np

from drddp_gym import checks
from drddp_gym.checks import InputError
from drddp_gym.render import canvas
from drddp_gym.render.painter import SIZE, Painter
from drddp_gym.render.scene import Subject

MAX_FPS = 50  # viewers slow down a GIF that asks for more


def check_video_path(path: Path) -> None:
    checks.known("video file type", path.suffix.lower(), [".gif", ".mp4"])
    if path.is_dir():
        raise InputError(f"{path} is a folder.")


@contextmanager
def recording(env: Subject, path: Path, title: str) -> Iterator[Callable[[], None]]:
    """Yields a function to call after each step. The video plays in real time."""
    painter, stride = Painter(env), math.ceil(1 / (env.dt * MAX_FPS))
    with video_writer(path, SIZE, 1 / (env.dt * stride)) as write:

        def on_step() -> None:
            if (env.steps - env.current_trace("recording").time) % stride == 0:
                write(painter.pixels(title))

        yield on_step


@contextmanager
def video_writer(path: Path, size: tuple[int, int], fps: float) -> Iterator[Callable[[Any], None]]:
    """Yields ``write(frame)``. The file appears only when it is whole."""
    check_video_path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".video-") as folder:
        draft, log = Path(folder, "video" + path.suffix.lower()).resolve(), Path(folder, "log")
        raw = ["-f", "rawvideo", "-pix_fmt", "rgb24", "-s"]
        arguments = [*raw, f"{size[0]}x{size[1]}", "-r", str(fps), "-i", "-"]
        if draft.suffix == ".gif":
            # A palette made from the video would have to wait for its last frame.
            Path(folder, "palette").write_bytes(_palette().tobytes())
            arguments += [*raw, "16x16", "-i", "palette", "-lavfi", "paletteuse=dither=none"]
        else:
            arguments += ["-pix_fmt", "yuv420p", "-crf", "20", "-movflags", "+faststart"]
        command = [imageio_ffmpeg.get_ffmpeg_exe(), "-loglevel", "error", *arguments, str(draft)]
        with log.open("wb") as errors:
            process = subprocess.Popen(command, stdin=subprocess.PIPE, stderr=errors, cwd=folder)
        pipe: Any = process.stdin
        try:
            with suppress(BrokenPipeError):  # FFmpeg's own message says more
                yield lambda frame: pipe.write(np.ascontiguousarray(frame).data)
        finally:
            process.communicate()
        if process.returncode:
            raise OSError(f"FFmpeg could not write {path}: {log.read_text().strip()}")
        os.replace(draft, path)


def _palette() -> Any:
    """Our colours as they blend into each background, and a coarse cube for users' drawings."""
    inks = canvas.TEXT, canvas.QUIET, canvas.LINE, canvas.AGENT, canvas.OBSTACLE, canvas.WORST
    grounds = canvas.PANEL, canvas.GROUND, canvas.ROAD
    shares = 0, 0.08, 0.16, 0.22, 0.35, 0.5, 0.65, 0.8, 1
    blends = itertools.starmap(
        canvas.blend, itertools.product((*inks, canvas.ALERT), grounds, shares)
    )
    cube = itertools.product((0, 85, 170, 255), (0, 64, 128, 192, 255), (0, 85, 170, 255))
    thin = itertools.product((canvas.LIMIT, canvas.ESTIMATE), [canvas.GROUND], (0.22, 0.6, 1))
    marks = [*canvas.GHOSTS, *itertools.starmap(canvas.blend, thin)]
    colours = list(dict.fromkeys([*blends, *marks, *cube]))
    return np.resize(np.array(colours, np.uint8), (256, 3))
