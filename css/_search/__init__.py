"""What follows belief propagation: OSD, further attempts, and the sum over classes. All run under Numba."""
