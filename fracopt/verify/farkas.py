"""Check a certificate that no v puts `matrix @ v + offset` in the cones.

It is a z in the dual cones with z'·matrix = 0 and z'·offset < 0. Every sum is judged against
its own terms, so the verdict is the same in any units: the constraints clash by more than a
solver's noise, and would clash exactly if each coefficient changed by a rounding error.
"""

import numpy as np
import scipy.sparse as sp

from fracopt.audit.polish import least_move
from fracopt.cvxpy_internals import ConeLabel, cone_length
from fracopt.tolerances import CLEARLY_POSITIVE, POINT_NOISE, ROUNDING, SOLVER_NOISE

_EXACT = 10 * ROUNDING


def proves_infeasible(
    matrix: sp.csr_array, offset: np.ndarray, cones: list[ConeLabel], z: np.ndarray
) -> bool:
    """A solver's z is a little off, and not quite 0 on the rows that play no part. So mend it."""
    if not np.isfinite(z).all():
        return False
    sums = sp.csr_array(matrix.T)
    for noise in (0.0, SOLVER_NOISE, POINT_NOISE, CLEARLY_POSITIVE):
        ray = z * (np.abs(z) > noise * np.abs(z).max())
        for _ in range(3):
            if offset @ ray >= -SOLVER_NOISE * (np.abs(offset) @ np.abs(ray)):
                break
            if (np.abs(sums @ ray) <= _EXACT * (abs(sums) @ np.abs(ray))).all():
                if _in_dual_cones(ray, cones):
                    return True
                break
            moved = ray + least_move(sums, sums @ ray, np.abs(ray))
            ray = moved * (np.abs(moved) > POINT_NOISE * np.abs(ray))
    return False


def _in_dual_cones(z: np.ndarray, cones: list[ConeLabel]) -> bool:
    parts = np.split(z, np.cumsum([cone_length(cone) for cone in cones])[:-1])
    with np.errstate(all="ignore"):
        return all(not u.any() or _in_dual(u, *cone) for u, cone in zip(parts, cones, strict=True))


def _in_dual(u: np.ndarray, kind: str, size: object) -> bool:
    if kind in ("zero", "nonneg"):
        return kind == "zero" or bool((u >= 0).all())
    if kind == "soc":
        return bool(np.linalg.norm(u[1:]) <= u[0] * (1 + _EXACT))
    if kind == "exp":
        if u[0] == 0:
            return bool((u >= 0).all())
        return bool(u[0] < 0 and np.log(-u[0]) + u[1] / u[0] <= 1 + np.log(u[2]) + _EXACT)
    if kind == "psd":
        i, j = np.tril_indices(int(np.sqrt(2 * len(u))))
        lower = sp.coo_array((u * np.where(i == j, 1, 0.5**0.5), (i, j))).toarray()
        roots = np.sqrt(lower.diagonal())
        relative = np.where(lower == 0, 0, lower / np.outer(roots, roots))
        return bool(np.isfinite(relative).all() and np.linalg.eigvalsh(relative)[0] >= -_EXACT)
    shares = np.array(size if kind == "powers" else [size, 1 - np.array(size)], float)
    return bool(np.prod((u[:-1] / shares) ** shares) >= abs(u[-1]) * (1 - _EXACT))


def inner_direction(cones: list[ConeLabel]) -> np.ndarray:
    """A vector inside every cone but the zero ones, where it is 0."""
    parts = [np.zeros(0)]
    for cone in cones:
        (kind, size), part = cone, np.ones(cone_length(cone))
        if kind == "psd":
            part = 1.0 * np.equal(*np.tril_indices(size))
        elif kind == "exp":
            part[0] = -1
        elif kind != "nonneg":
            part[{"zero": slice(None), "soc": slice(1, None)}.get(kind, slice(-1, None))] = 0
        parts.append(part)
    return np.concatenate(parts)
