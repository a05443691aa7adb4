"""Plain loops over one shot, which Numba compiles once for a machine and for any size of matrix.

Each argument has one concrete type, so nothing compiles twice. The loops use no slice, NumPy function or
allocation, all of which are slow to compile: the caller passes in the scratch arrays.
"""
