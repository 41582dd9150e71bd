"""Importing the libraries that only some file formats need."""

from importlib import import_module
from types import ModuleType


def require(name: str, purpose: str) -> ModuleType:
    """Import a library of the `recordings` extra, or say how to install it."""
    try:
        return import_module(name)
    except ImportError:
        raise ValueError(f'{purpose} needs the {name} package: pip install ".[recordings]"') from None
