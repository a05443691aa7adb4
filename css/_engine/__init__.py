"""BP on the JAX engine: the factor graphs of a problem, and the stop tests that a `fgraph.Runner` takes."""
