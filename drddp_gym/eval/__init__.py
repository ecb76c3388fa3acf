"""The harness: run episodes, compare agents and tune them."""
