"""What follows belief propagation, on one shot's bits: NumPy arrays in, NumPy arrays out, and no JAX.

The modules in `kernels` hold the loops, and import Numba. The others import them when a shot first needs one.
"""
