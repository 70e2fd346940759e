"""Linear algebra with the equalities, in loops that numba compiles quickly.

The equalities are ⟨basis[:, j], x⟩ = 0, where the columns of `basis` are orthonormal. Inner
products and norms are weighted by the mass throughout.
"""

import math

import numpy as np

from fracopt_graph.kernels.hints import keep_rolled
from fracopt_graph.kernels.jit import kernel, subroutine


@subroutine
def dot(a: np.ndarray, b: np.ndarray) -> float:
    """The plain inner product of two vectors of coefficients."""
    total = 0.0
    for j in range(len(a)):
        keep_rolled()
        total += a[j] * b[j]
    return total


@kernel
def restrict(
    basis: np.ndarray,
    mass: np.ndarray,
    group: np.ndarray,
    group_basis: np.ndarray,
    group_mass: np.ndarray,
) -> None:
    """Write the mass of each group and the mean of the basis over it."""
    columns = basis.shape[1]
    for g in range(len(group_mass)):
        group_mass[g] = 0
        for j in range(columns):
            group_basis[g, j] = 0
    for v in range(len(mass)):
        group_mass[group[v]] += mass[v]
        for j in range(columns):
            keep_rolled()
            group_basis[group[v], j] += mass[v] * basis[v, j]
    for g in range(len(group_mass)):
        for j in range(columns):
            keep_rolled()
            group_basis[g, j] /= group_mass[g]


@subroutine
def analyse(basis: np.ndarray, mass: np.ndarray, x: np.ndarray, products: np.ndarray) -> float:
    """Write the inner products of x with the basis; return their Euclidean norm."""
    for j in range(len(products)):
        products[j] = 0
    for v in range(len(mass)):
        weighted = mass[v] * x[v]
        for j in range(len(products)):
            keep_rolled()
            products[j] += weighted * basis[v, j]
    return math.sqrt(dot(products, products))


@subroutine
def subtract(basis: np.ndarray, coefficients: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    """Write `x - basis @ coefficients` to `out`, which may be x."""
    for v in range(len(basis)):
        total = 0.0
        for j in range(len(coefficients)):
            keep_rolled()
            total += basis[v, j] * coefficients[j]
        out[v] = x[v] - total


@subroutine
def inner(mass: np.ndarray, x: np.ndarray, y: np.ndarray) -> float:
    """The inner product of the first `len(mass)` entries."""
    total = 0.0
    for v in range(len(mass)):
        keep_rolled()
        total += mass[v] * x[v] * y[v]
    return total


@subroutine
def fit(
    basis: np.ndarray, mass: np.ndarray, x: np.ndarray, damping: float, coefficients: np.ndarray
) -> None:
    """Write the c that minimises ‖basis @ c − x‖² + damping² |c|², by Givens rotations.

    A restricted basis often lacks full rank, or nearly so. Damping needs no decision on that.
    """
    size, columns = basis.shape
    triangle = np.empty((columns + 1, columns + 1))
    row = triangle[columns]
    for j in range(columns):
        for k in range(columns + 1):
            triangle[j, k] = damping * (j == k)
    for v in range(size):
        weight = math.sqrt(mass[v])
        for j in range(columns):
            keep_rolled()
            row[j] = weight * basis[v, j]
        row[columns] = weight * x[v]
        for j in range(columns):
            radius = math.sqrt(triangle[j, j] * triangle[j, j] + row[j] * row[j])
            cosine, sine = triangle[j, j] / radius, row[j] / radius
            for k in range(np.uint32(j), np.uint32(columns + 1)):
                upper, lower = triangle[j, k], row[k]
                triangle[j, k] = cosine * upper + sine * lower
                row[k] = cosine * lower - sine * upper
    for j in range(columns - 1, -1, -1):
        total = triangle[j, columns]
        for k in range(j + 1, columns):
            keep_rolled()
            total -= triangle[j, k] * coefficients[k]
        coefficients[j] = total / triangle[j, j]
