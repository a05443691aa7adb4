"""The progress bar of a study, an estimate or a search."""

import sys
from typing import Any

from tqdm import tqdm


def bar(shown: bool, **options: Any) -> tqdm:
    """A progress bar that appears only after a delay. If stderr is a log file, it is drawn every 30 s."""
    wait = 1 if shown and (sys.stderr.isatty() or "ipykernel" in sys.modules) else 30
    pace = {"delay": wait, "mininterval": 0.1 if wait == 1 else wait, "maxinterval": wait, "miniters": 0}
    return tqdm(leave=False, disable=not shown, **pace | options)
