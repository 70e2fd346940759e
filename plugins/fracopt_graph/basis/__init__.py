"""The higher modes of a basis, where one solve for each would be too slow."""

from fracopt_graph.basis.search import BasisSearch

__all__ = ["BasisSearch"]
