import ast
import subprocess
import sys
from pathlib import Path

import pytest

import cdma_rx
from tools import api_reference


def test_the_reference_is_up_to_date():
    assert api_reference.PAGE.read_text(encoding="utf-8") == api_reference.render(), "run `make docs`"


def test_every_public_name_and_member_has_a_docstring_of_its_own():
    items = api_reference.public_names()
    for name, item in list(items.items()):
        items |= {f"{name}.{key}": member for key, member in api_reference.members(item).items()}
    assert {"cdma_rx.decode", "cdma_rx.Fit.factors", "channels.Uplink.transmit"} <= set(items)
    # A dataclass without a docstring is given its signature as one.
    bare = [name for name, item in items.items() if not item.__doc__ or made_up(name, item.__doc__)]
    assert not bare


def made_up(name, docstring):
    return docstring.startswith(name.rpartition(".")[2] + "(")


def test_a_new_public_name_must_be_given_a_topic(monkeypatch):
    monkeypatch.setitem(api_reference.TOPICS, "Networks", "topology Network")
    with pytest.raises(ValueError, match="Traffic"):
        api_reference.render()


def test_type_checkers_see_the_names_that_are_imported_lazily():
    module = ast.parse(Path(cdma_rx.__file__).read_text(encoding="utf-8"))
    (block,) = (node for node in module.body if isinstance(node, ast.If))
    static = {alias.asname: line.module for line in block.body for alias in line.names}
    assert static == {name: getattr(cdma_rx, name).__module__ for name in cdma_rx.__all__[1:]}


def test_importing_the_package_loads_nothing_heavy():
    script = "import sys, cdma_rx; print({'numpy', 'numba', 'matplotlib', 'channels'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
