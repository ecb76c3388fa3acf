"""What serves Numba alone: how kernels are compiled, cached and handed their data."""
