"""Turning on the cache of compiled programs, which the commands use unless they are told not to."""

import os


def keep_programs() -> None:
    """Sets FGRAPH_CACHE, which local workers inherit. CSS_BP_CACHE is another name for it, and wins."""
    chosen = os.environ.get("CSS_BP_CACHE") or os.environ.get("FGRAPH_CACHE")
    # A user who has set up JAX's own cache gets that alone.
    os.environ["FGRAPH_CACHE"] = chosen or ("off" if "JAX_COMPILATION_CACHE_DIR" in os.environ else "on")
