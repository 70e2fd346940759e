"""Graph Fourier modes, Cheeger cuts and clusters, and the fracopt plugin that makes them fast.

The names in `__all__` are the public interface. Submodules are not.
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from fracopt_graph import moved
from fracopt_graph.graphs.graph import Graph
from fracopt_graph.graphs.variation import directed_variation
from fracopt_graph.show.pictures import plot_cut, plot_signal, plot_variation
from fracopt_graph.tasks.cheeger import Cut, cheeger_cut
from fracopt_graph.tasks.clustering import Clusters, cluster
from fracopt_graph.tasks.modes import FourierBasis, fourier_modes

if TYPE_CHECKING:
    from fracopt_graph.reading import GraphFileError, read_graph

__all__ = [
    "Clusters",
    "Cut",
    "FourierBasis",
    "Graph",
    "GraphFileError",
    "cheeger_cut",
    "cluster",
    "directed_variation",
    "fourier_modes",
    "plot_cut",
    "plot_signal",
    "plot_variation",
    "read_graph",
]

sys.meta_path.append(moved.OldPaths())


def __getattr__(name: str) -> Any:
    """The file readers load on first use, since every solve imports this package."""
    if name in moved.MOVED:
        return importlib.import_module(f"{__name__}.{name}")
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from fracopt_graph import reading

    return getattr(reading, name)
