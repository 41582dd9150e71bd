"""Collaborative blind multiuser receivers for DS-CDMA networks.

The names in ``__all__`` are the public interface; the modules under this package are private. Names are
imported on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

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
    "Scenario": "experiments.scenario",
    "simulate": "experiments.simulate",
    "sweep": "experiments.sweep",
    "SweepResult": "experiments.result",
    "Point": "experiments.point",
    "FrameFormat": "experiments.setup",
    "load_result": "experiments.result",
    "replay": "experiments.replay",
    "Replay": "experiments.replay",
    "plot_ber": "experiments.ber_plot",
    "plot_network": "experiments.plots",
    "plot_convergence": "experiments.plots",
    "plot_constellation": "experiments.plots",
}

__all__ = ["__version__", *_HOMES]


if TYPE_CHECKING:  # The same names for editors and type checkers. A test keeps the two lists in step.
    from cdma_rx.detection.decode import decode as decode
    from cdma_rx.detection.matching import CodeMatch as CodeMatch
    from cdma_rx.detection.matching import match_code as match_code
    from cdma_rx.detection.result import Decoded as Decoded
    from cdma_rx.detection.separate import Separation as Separation
    from cdma_rx.detection.separate import separate as separate
    from cdma_rx.experiments.ber_plot import plot_ber as plot_ber
    from cdma_rx.experiments.plots import plot_constellation as plot_constellation
    from cdma_rx.experiments.plots import plot_convergence as plot_convergence
    from cdma_rx.experiments.plots import plot_network as plot_network
    from cdma_rx.experiments.point import Point as Point
    from cdma_rx.experiments.replay import Replay as Replay
    from cdma_rx.experiments.replay import replay as replay
    from cdma_rx.experiments.result import SweepResult as SweepResult
    from cdma_rx.experiments.result import load_result as load_result
    from cdma_rx.experiments.scenario import Scenario as Scenario
    from cdma_rx.experiments.scenario import load_scenario as load_scenario
    from cdma_rx.experiments.separation_plot import plot_separation as plot_separation
    from cdma_rx.experiments.setup import FrameFormat as FrameFormat
    from cdma_rx.experiments.simulate import simulate as simulate
    from cdma_rx.experiments.sweep import sweep as sweep
    from cdma_rx.io.loader import load as load
    from cdma_rx.io.loader import load_frames as load_frames
    from cdma_rx.network.network import Network as Network
    from cdma_rx.network.topologies import topology as topology
    from cdma_rx.network.traffic import Traffic as Traffic
    from cdma_rx.parafac.bounds import cramer_rao_bound as cramer_rao_bound
    from cdma_rx.parafac.decompose import decompose as decompose
    from cdma_rx.parafac.fit import Fit as Fit
    from cdma_rx.parafac.identifiability import generic_bound as generic_bound
    from cdma_rx.parafac.identifiability import kruskal_condition as kruskal_condition
    from cdma_rx.parafac.identifiability import kruskal_rank as kruskal_rank
    from cdma_rx.parafac.layout import SeparationWarning as SeparationWarning
else:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'cdma_rx' has no attribute {name!r}")
        check_channels()
        return getattr(import_module(f"cdma_rx.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
