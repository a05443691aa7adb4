"""What the package asks of Python: optional imports, tracers, and the names in old pickles."""
