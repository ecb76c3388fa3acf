"""The code generator: ``derivatives`` of a ``Problem``, which ``build`` turns into C."""
