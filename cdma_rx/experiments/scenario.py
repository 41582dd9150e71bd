"""A scenario: everything that decides the result of a sweep."""

import re
import tomllib
from collections.abc import Mapping
from functools import reduce
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
from pydantic import Field, PrivateAttr, ValidationError

from cdma_rx.experiments.keys import explain, flatten, full_key, given_values, with_value
from cdma_rx.experiments.network_settings import NetworkSettings, Wiring
from cdma_rx.experiments.settings import ReceiverSettings, SweepSettings, Table, as_list
from cdma_rx.io.graphs import read_graph
from cdma_rx.io.tables import read_matrix
from cdma_rx.io.text import read_text
from channels import Uplink

MAX_FILE_BYTES = 16 * 2**20
MAX_VARIANTS = 1000

_MATRIX_KEYS = "uplink.codes", "uplink.pilots", "uplink.gains", "network.weights"
_LAYOUT_KEYS = "network.topology", "uplink.geometry.positions", "uplink.geometry.user_positions"
# The names of codes and topologies never end in a dot and a word, and names of files do.
_FILE_NAME = re.compile(r".*\.[A-Za-z][\w-]*(:[\w.]+)?|.*[/\\].*")

Label = bool | int | float | str
Settings = tuple[tuple[str, Label], ...]


class Scenario(Table):
    """The transmitter, the network, what the receivers know, and the points to measure.

    `load_scenario` makes one. ``docs/scenarios.md`` describes every key.
    """

    seed: int = Field(default=1, ge=0)
    uplink: Uplink = Field(default_factory=Uplink)
    network: NetworkSettings = NetworkSettings()
    receiver: ReceiverSettings = ReceiverSettings()
    sweep: SweepSettings = SweepSettings()
    _folder: Path = PrivateAttr(Path())
    _always_shown = "seed", "uplink"

    def variants(self) -> dict[Settings, "Scenario"]:
        """One scenario for each combination of the values under ``[sweep.over]``, keyed by those values."""
        over = self.sweep.over
        variants: dict[Settings, Scenario] = {}
        for choice in product(*(enumerate(values, 1) for values in over.values())):
            data = with_value(given_values(self), "sweep.over", {})
            settings = []
            for key, (place, value) in zip(over, choice, strict=True):
                data = with_value(data, key, value)
                settings.append((key, _label(value, place)))
            where = ", ".join(f"{key} = {label}" for key, label in settings)
            variants[tuple(settings)] = _validate(data, self._folder, where and f"with {where}: ")
        return variants


def _label(value: Any, place: int) -> Label:
    """What tables and plots call one value of a swept key."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, nx.Graph):
        return f"graph {place}"
    text = " ".join(str(value).split())
    return text if len(text) <= 40 or isinstance(value, Path) else f"value {place}"


def _read_file(key: str, path: Path, has_radius: bool) -> Any:
    if key in _MATRIX_KEYS:
        return read_matrix(path)
    if key == "network.topology" and not has_radius:
        return Wiring.of(read_graph(path))
    # Only the positions are kept, so the radius that reads them does not matter.
    placed = Wiring.of(read_graph(path, radius=1e-9), by_position=True)
    return placed if key == "network.topology" else placed.positions


def _read_files(data: Mapping[str, Any], folder: Path) -> Mapping[str, Any]:
    """`data` with the contents of the files that it names in place of their names."""
    flat = flatten(data)
    for key in *_MATRIX_KEYS, *_LAYOUT_KEYS:
        value = flat.get(key)
        if isinstance(value, Path) or (isinstance(value, str) and _FILE_NAME.fullmatch(value)):
            path = folder / Path(value).expanduser()
            try:
                data = with_value(data, key, _read_file(key, path, flat.get("network.radius") is not None))
            except OSError as error:
                raise ValueError(f"{key}: cannot read {path}: {error.strerror or error}") from None
    return data


def _item(table: Any, name: str) -> Any:
    return dict(table)[name]


def _validate(data: Mapping[str, Any], folder: Path, where: str) -> Scenario:
    try:
        scenario = Scenario.model_validate(_read_files(data, folder))
    except ValidationError as error:
        raise ValueError(where + explain(error, Scenario)) from None
    for key, value in flatten(data).items():
        # Pydantic would take true for 1.
        if isinstance(value, bool) and not isinstance(reduce(_item, key.split("."), scenario), bool):
            raise ValueError(f"{where}{key}: should be a number, not {value}")
    scenario._folder = folder.absolute()
    return scenario


def _read_toml(path: Path) -> dict[str, Any]:
    if (size := path.stat().st_size) > MAX_FILE_BYTES:
        raise ValueError(f"{path} has {size:,} bytes; a scenario may have at most {MAX_FILE_BYTES:,}")
    text = read_text(path).replace("\N{NO-BREAK SPACE}", " ")  # It comes with text pasted from the web.
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = f": {text.split(chr(10))[int(place[1]) - 1].strip()[:80]!r}" if place else ""
        raise ValueError(f"{path} is not valid TOML. {error}{line}") from None


def _with_swept_keys(data: dict[str, Any]) -> dict[str, Any]:
    """`data` with the keys under ``[sweep.over]`` spelt in full, and each set to its first value."""
    table = given_values(data.get("sweep"))
    if not isinstance(table, Mapping) or not isinstance(table.get("over"), Mapping):
        return data
    over = {full_key(name, Scenario): as_list(values) for name, values in flatten(table["over"]).items()}
    for key, values in over.items():
        if key.partition(".")[0] == "sweep":
            raise ValueError(f"sweep.over cannot vary {key!r}: list its values under [sweep] itself")
        if not values:
            raise ValueError(f"sweep.over has no values for {key!r}")
        data = with_value(data, key, values[0])
    if (count := prod(map(len, over.values()))) > MAX_VARIANTS:
        raise ValueError(f"sweep.over has {count:,} combinations of values; the limit is {MAX_VARIANTS:,}")
    return with_value(data, "sweep.over", over)


def load_scenario(
    source: Scenario | Mapping[str, Any] | str | Path | None = None, /, **keys: Any
) -> Scenario:
    """Read and check a scenario.

    Parameters
    ----------
    source
        A TOML file, its tables as nested dictionaries, or another scenario. ``None`` is the default one.
        Files that a scenario file names are found relative to it.
    **keys
        Keys to change, by their own name (``users=4``) or in full (``**{"uplink.users": 4}``).

    Raises
    ------
    ValueError
        For an unknown key, with the nearest known one, and for a value that its key does not allow.

    Examples
    --------
    >>> scenario = load_scenario(users=4, topology="cycle:5", ebn0_db=[0, 2])
    >>> scenario.uplink.users, scenario.network.topology, scenario.sweep.ebn0_db
    (4, 'cycle:5', (0.0, 2.0))
    """
    folder, where = Path(), ""
    if isinstance(source, Scenario):
        data, folder = given_values(source), source._folder
    elif isinstance(source, str | Path):
        data, folder, where = _read_toml(Path(source)), Path(source).parent, f"{source}: "
    elif source is None or isinstance(source, Mapping):
        data = {name: given_values(table) for name, table in (source or {}).items()}
    else:
        raise ValueError(f"a scenario is a path, a dictionary or a Scenario, not {type(source).__name__}")
    changes = {full_key(name, Scenario): value for name, value in keys.items()}
    for axis, other in ("sweep.ebn0_db", "sweep.snr_db"), ("sweep.snr_db", "sweep.ebn0_db"):
        if changes.get(axis) is not None:
            changes.setdefault(other, None)
    for key, value in changes.items():
        data = with_value(data, key, given_values(value))
    return _validate(_with_swept_keys(data), folder, where)
