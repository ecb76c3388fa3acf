"""From the solver's Numba kernels to C99.

A kernel is run on symbolic values. Whatever is fixed at export, such as a size, an address or a
branch that cannot be taken, is worked out here, and the rest is written as C. A kernel becomes one
C function for each set of fixed values that it is called with. Tuples and array views leave no
trace: each is taken apart into the numbers and pointers that it is made of.

Nothing here names a kernel or a field. A construct that it does not know raises ``Untranslatable``.
"""
