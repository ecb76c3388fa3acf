"""The solvers. They know nothing of Gymnasium.

From the outside in: ``solvers`` checks the arguments, ``strategies`` chooses starts and moves λ,
and ``core`` iterates at one λ in compiled code, calling the derivatives that ``codegen`` generates.
"""
