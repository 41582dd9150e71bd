"""How large an input may be. Anything larger is refused before it is read."""

import math
from collections.abc import Sequence

MAX_TEXT_BYTES = 64 * 2**20
MAX_SAMPLES = 2**27  # 2 GiB as complex128
MAX_MATLAB_BYTES = 2**31 - 2**10  # of one variable that we write
MAX_NODES = 5000


def check_samples(shape: Sequence[int], what: object, advice: str = "") -> None:
    """Refuse to hold an array of this shape in memory if it is past the limit."""
    count = math.prod(shape)
    if count > MAX_SAMPLES:
        raise ValueError(
            f"{what} has {count:,} values, and at most {MAX_SAMPLES:,} are held in memory at once"
            + (f": {advice}" if advice else "")
        )
