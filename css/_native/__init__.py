"""What the loops under Numba share: how they are compiled and cached, and the structures that they take."""
