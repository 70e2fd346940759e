"""A selector for min ‖Yx‖₁ / B(x) with Y tall: fitting a hyperplane to points with outliers.

A local minimum is a hyperplane through n - 1 of the points. As in RANSAC, this draws many such
hyperplanes, which is cheap, and proposes the best. A descent from one start cannot see them.
"""

from collections.abc import Callable

import numpy as np

import fracopt

SAMPLES = 300
LARGEST_DIMENSION = 30


@fracopt.hookimpl
def fracopt_selector(
    model: fracopt.Model,
) -> Callable[[fracopt.State], list[fracopt.Direction]] | None:
    structure = model.structure
    if structure.T is None or [term.kind for term in structure.T] != ["abs"]:
        return None
    matrix, fixed = structure.T[0].matrix, structure.equalities
    needed = model.n - 1 - fixed.shape[0]
    dense_and_tall = matrix.nnz > 0.7 * matrix.shape[0] * model.n and matrix.shape[0] >= 2 * model.n
    if not (
        dense_and_tall and structure.is_subspace and needed > 0 and model.n <= LARGEST_DIMENSION
    ):
        return None  # not our kind of model, so leave it to other plugins
    points, equalities = matrix.toarray(), fixed.toarray()

    def select(state: fracopt.State) -> list[fracopt.Direction]:
        # Drawing only from state.rng keeps a run repeatable.
        picks = [state.rng.choice(len(points), needed, replace=False) for _ in range(SAMPLES)]
        systems = np.array([np.vstack([points[pick], equalities]) for pick in picks])
        normals = np.linalg.svd(systems)[2][:, -1]
        return [
            fracopt.Direction(normal) for normal in normals[model.ratios(normals).argsort()[:2]]
        ]

    return select
