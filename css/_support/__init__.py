"""Small helpers that need neither NumPy nor JAX: optional imports, arguments, progress bars, old pickles."""
