"""The count of what the nodes send."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Traffic:
    """What crossed the links, in total over the network.

    Each field is an int, or an array with one entry a frame for a batch.

    Attributes
    ----------
    rounds
        Time steps. In a round a message travels one hop.
    messages
        Directed messages: a node that tells four neighbours sends four. Lost messages, their
        repeats and acknowledgements count.
    scalars
        Numbers in those messages. A complex number counts as one.

    Examples
    --------
    >>> Traffic(1, 36, 72) + Traffic(2, 8, 8)
    Traffic(rounds=3, messages=44, scalars=80)
    """

    rounds: Any = 0
    messages: Any = 0
    scalars: Any = 0

    def __add__(self, other: "Traffic") -> "Traffic":
        return Traffic(
            self.rounds + other.rounds, self.messages + other.messages, self.scalars + other.scalars
        )

    def __repr__(self) -> str:
        batch = f"{len(self.rounds)} frames, means: " if np.ndim(self.rounds) else ""
        counts = ", ".join(f"{name}={np.mean(count):.0f}" for name, count in vars(self).items())
        return f"Traffic({batch}{counts})"

    def __getitem__(self, frame: int) -> "Traffic":
        """One frame's traffic out of a batch's."""
        return Traffic(int(self.rounds[frame]), int(self.messages[frame]), int(self.scalars[frame]))
