"""``drddp play``: the game, and the window that shows it."""
