"""CURVE keys, as ZeroMQ's certificate files: ``NAME.key`` is public and ``NAME.key_secret`` is not."""

import os
import tempfile
import warnings
from collections.abc import Iterable
from pathlib import Path
from urllib.parse import quote

import zmq
import zmq.auth

from cdma_rx.network.live.port import Keys


def make_keys(folder: Path, names: Iterable[str]) -> list[Path]:
    """Make a pair for each name and return the files. No key is ever replaced."""
    pairs = [_paths(folder, name) for name in dict.fromkeys(names)]
    for path in (path for pair in pairs for path in pair):
        if os.path.lexists(path):
            raise ValueError(
                f"{path} exists already, and a key is never replaced: remove it, or use another folder"
            )
    if len({public.name.lower() for public, _ in pairs}) < len(pairs):
        raise ValueError(
            "two names differ only in case, so some systems could not tell their key files apart"
        )
    folder.mkdir(parents=True, exist_ok=True)
    # Only its owner can enter a temporary folder, so a secret is never readable, even for a moment.
    with tempfile.TemporaryDirectory(dir=folder) as private:
        for public, secret in pairs:
            new_public, new_secret = map(Path, zmq.auth.create_certificates(private, "new"))
            new_secret.chmod(0o600)
            new_secret.rename(secret)
            new_public.rename(public)
    return [path for pair in pairs for path in pair]


def read_keys(folder: Path, name: str, neighbours: Iterable[str]) -> Keys:
    """A node's own pair and its neighbours' public keys. Other files in the folder admit nobody."""
    path = _paths(folder, name)[1]
    own, secret = _read(path, name)
    if secret is None or zmq.curve_public(secret) != own:
        raise ValueError(
            f"{path} does not hold a secret key with its public one: make them with `cdma-rx keys`"
        )
    if os.name == "posix" and path.stat().st_mode & 0o077:
        warnings.warn(f"other users can read {path}: `chmod 600` it", stacklevel=2)
    public = {other: _read(_paths(folder, other)[0], other)[0] for other in neighbours}
    return Keys(secret, public | {name: own})


def _paths(folder: Path, name: str) -> tuple[Path, Path]:
    stem = quote(name, safe="")
    return folder / f"{stem}.key", folder / f"{stem}.key_secret"


def _read(path: Path, name: str) -> tuple[bytes, bytes | None]:
    if not path.is_file():
        raise ValueError(f"{path}, the key of node {name!r}, is missing: `cdma-rx keys` makes it")
    try:
        keys = zmq.auth.load_certificate(path)
        for key in filter(None, keys):
            if len(key) != 40:
                raise ValueError
            zmq.curve_public(key)  # which refuses what is not Z85
    except (ValueError, IndexError, zmq.ZMQError):
        raise ValueError(f"{path} is not a key file made by `cdma-rx keys`, or it is damaged") from None
    return keys
