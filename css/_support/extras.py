"""Optional packages."""

import importlib
from typing import Any


def require(package: str, requirement: str | None = None) -> Any:
    """Import an optional package, or say how to install it. `requirement` is pip's name, if that differs."""
    try:
        return importlib.import_module(package)
    except ImportError as error:
        command = f"pip install {requirement or package}"
        raise ImportError(f"this needs {package}; install it with: {command}") from error
