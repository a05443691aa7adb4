"""The kinds of factor, a file for each, with their kernels."""
