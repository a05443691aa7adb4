"""From checks, a prior and settings to a factor graph and its decoder."""
