"""Pictures of environments, drawn with pygame on off-screen surfaces. Drawing changes no result."""

import os

os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
# SDL would turn SIGTERM into an event, and a process that had opened a window would outlive it.
os.environ.setdefault("SDL_NO_SIGNAL_HANDLERS", "1")
