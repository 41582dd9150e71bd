"""``cdma-rx keys``."""

from pathlib import Path
from typing import Annotated

import typer


def keys(
    names: Annotated[
        list[str],
        typer.Argument(
            metavar="NAME...", help="Nodes' names, or a network file (.toml) for all of its nodes."
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the keys.")] = Path("keys"),
) -> None:
    """Make the CURVE keys that live nodes need beyond loopback."""
    from cdma_rx.live.keys import make_keys
    from cdma_rx.live.network_file import read_network_file

    if len(names) == 1 and names[0].lower().endswith(".toml"):
        names = list(read_network_file(Path(names[0])).addresses)
    for path in make_keys(out, names):
        print(f"Wrote {path}")
    print("A node needs its own .key_secret, which nobody else may have, and the .key of each neighbour.")
