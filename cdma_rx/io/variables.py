"""Choosing one array in a file that holds several, and checking that it holds numbers."""

from collections.abc import Collection
from pathlib import Path

import numpy as np

from cdma_rx._typing import Array

FORMAT_KEY = "cdma_rx_format"
FORMAT_VERSION = 1


def choose(names: Collection[str], variable: str | None, path: str | Path, prefer: str = "x") -> str:
    """The variable asked for, or else the only one, or else the one named `prefer`."""
    names = [name for name in names if not name.startswith("cdma_rx_")]
    if not names:
        raise ValueError(f"{path} holds no array of numbers")
    if variable is None and len(names) == 1:
        return names[0]
    if (variable or prefer) in names:
        return variable or prefer
    problem = f"has no array of numbers named {variable!r}" if variable else "holds several arrays"
    raise ValueError(f"{path} {problem}; choose a variable among {', '.join(names)}")


def check_version(version: object, path: str | Path) -> None:
    """Refuse a file of ours whose layout is newer than this code."""
    found = np.asarray(version).ravel().tolist()
    if len(found) != 1 or not isinstance(found[0], int | float) or not found[0] >= 1:
        raise ValueError(f"{path} is damaged: its format version is {version!r}, not a number from 1 up")
    if found[0] > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {found[0]:g}, and this cdma-rx reads "
            f"up to version {FORMAT_VERSION}: upgrade it"
        )


def as_numbers(values: Array, path: str | Path) -> Array:
    """A float64 or complex128 copy."""
    if values.dtype.names == ("real", "imag"):
        return values["real"].astype(float) + 1j * values["imag"].astype(float)
    if values.dtype.kind not in "biufc":
        raise ValueError(f"{path} holds values of type {values.dtype}, where numbers are expected")
    return np.array(values, dtype=complex if values.dtype.kind == "c" else float, order="C")
