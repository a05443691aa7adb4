"""The progress bar of a study, an estimate or a search."""

import sys
from typing import Any

from tqdm import tqdm


def bar(shown: bool, **options: Any) -> tqdm:
    """A bar that appears only once the work has lasted a while. In a log it is drawn every 30 s."""
    wait = 1 if shown and (sys.stderr.isatty() or "ipykernel" in sys.modules) else 30
    pace = {"delay": wait, "mininterval": 0.1 if wait == 1 else wait, "maxinterval": wait, "miniters": 0}
    return tqdm(leave=False, disable=not shown, **pace | options)
