"""The code generator: from a ``Problem`` to compiled derivatives that the core can call."""
