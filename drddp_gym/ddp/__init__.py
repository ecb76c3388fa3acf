"""The solvers. They know nothing of Gymnasium.

From the outside in: ``solvers`` checks arguments, ``continuation`` moves λ, ``runs`` solves at
one λ, and ``loop`` alternates ``sweep`` and ``forward`` in compiled code, calling the functions
that ``expansion`` derives.
"""
