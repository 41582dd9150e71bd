"""Collaborative blind multiuser receivers for DS-CDMA networks.

Names are imported on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import Any

from cdma_rx._name_clash import check_channels
from cdma_rx._version import __version__

_HOMES = {
    "topology": "network.topologies",
    "Network": "network.network",
    "Traffic": "network.traffic",
    "decompose": "parafac.decompose",
    "SeparationWarning": "parafac.layout",
    "Fit": "parafac.fit",
    "kruskal_rank": "parafac.identifiability",
    "kruskal_condition": "parafac.identifiability",
    "generic_bound": "parafac.identifiability",
    "cramer_rao_bound": "parafac.bounds",
    "decode": "detection.decode",
    "Decoded": "detection.result",
    "separate": "detection.separate",
    "Separation": "detection.separate",
    "match_code": "detection.matching",
    "CodeMatch": "detection.matching",
    "plot_separation": "experiments.separation_plot",
    "load": "io.loader",
    "load_frames": "io.loader",
    "load_scenario": "experiments.scenario",
    "simulate": "experiments.simulate",
    "sweep": "experiments.sweep",
    "SweepResult": "experiments.result",
    "FrameFormat": "experiments.setup",
    "load_result": "experiments.result",
    "replay": "experiments.replay",
    "plot_ber": "experiments.ber_plot",
    "plot_network": "experiments.plots",
    "plot_convergence": "experiments.plots",
    "plot_constellation": "experiments.plots",
}

__all__ = ["__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'cdma_rx' has no attribute {name!r}")
    check_channels()
    return getattr(import_module(f"cdma_rx.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
