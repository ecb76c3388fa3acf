"""Small plants to learn, as plain functions, and their logs."""

import numpy as np

A, B = np.array([[0.98, 0.1], [-0.2, 0.85]]), np.array([0.01, 0.2])


def linear(x, u):
    return A @ x + B * u[0]


def spring(x, u):
    """A spring that stiffens. It takes numbers or symbols."""
    speed = 0.9 * x[1] + 0.1 * (3 * u[0] - x[0] - 4 * x[0] ** 3)
    return [x[0] + 0.1 * speed, speed]


def swing(x, u):
    """A pendulum whose angle wraps."""
    speed = x[1] + 0.05 * (3 * u[0] - 5 * np.sin(x[0]))
    return np.array([(x[0] + 0.05 * speed + np.pi) % (2 * np.pi) - np.pi, speed])


def logged(step, rows, noise=0.0, seed=0, start=(0.0, 0.0)):
    """States, controls and next states of one run under random controls."""
    rng = np.random.default_rng(seed)
    controls, states = rng.uniform(-1, 1, (rows, 1)), [np.array(start)]
    for control in controls:
        states.append(step(states[-1], control) + rng.normal(0, noise, 2))
    return np.array(states[:-1]), controls, np.array(states[1:])
