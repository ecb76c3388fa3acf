"""The harness: run episodes, compare agents, report and tune."""
