"""``drddp learn``: explore, fit, plan and refit on an attached plant."""
