"""Plain loops over one shot, which Numba compiles once for a machine and for any size of matrix.

Each argument has one concrete type, so nothing compiles twice. The loops avoid slices and NumPy functions,
which are slow to compile. So is allocation, so outside the trellis the caller passes in the scratch arrays.
"""
