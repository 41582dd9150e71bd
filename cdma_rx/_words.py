"""Wording that messages share."""


def counted(count: int, noun: str) -> str:
    """For example "1 node" or "9 nodes"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"
