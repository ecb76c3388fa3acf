"""Pictures of environments, drawn with pygame on off-screen surfaces. Drawing changes no result."""

import os

os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
