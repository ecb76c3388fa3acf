"""Everything that reads or writes a file of disturbances."""
