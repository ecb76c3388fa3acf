"""A controller as plain C. It is handed a solver and settings, and knows no controller.

``kernels`` has the solver's Numba kernels translated, ``functions`` has CasADi write the model, and
``templates/`` holds the search around them, a file for each module of ``ddp.strategies``.
"""
