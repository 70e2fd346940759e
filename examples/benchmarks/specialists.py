"""Problems from the literature at its own sizes, each with the method a specialist would use."""

from collections.abc import Callable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import scipy.linalg
import scipy.sparse as sp
from numpy.linalg import norm
from scipy.spatial import KDTree

import fracopt
import published_methods as methods
from peers import incidence


@dataclass
class Case:
    """`ratio` and `violation` judge a point in NumPy, so that neither side marks its own work."""

    variable: cp.Variable
    objective: Callable  # of the variable
    ratio: Callable
    peer: Callable
    constraints: Callable = lambda _: []
    violation: Callable = lambda _: 0.0  # relative to the size of the data
    maximise: bool = False

    def problem(self):
        sense = cp.Maximize if self.maximise else cp.Minimize
        return cp.Problem(sense(self.objective(self.variable)), self.constraints(self.variable))


def sparsity(values):
    return np.abs(values).sum() / norm(values)


def recovery(A, support, rng, penalty, iterations, bound=np.inf):
    heights = rng.standard_normal(len(support))
    b = A[:, support] @ heights / np.abs(heights).max()
    return Case(
        cp.Variable(A.shape[1]),
        lambda x: cp.norm1(x) / cp.norm2(x),
        sparsity,
        lambda: methods.l1_l2_admm(A, b, bound, penalty, iterations),
        lambda x: [A @ x == b, *([-bound <= x, x <= bound] if np.isfinite(bound) else [])],
        lambda x: max(norm(A @ x - b, np.inf) / norm(b, np.inf), np.abs(x).max() / bound - 1),
    )


def coherent_recovery(rng, m=64, n=1024, oversampling=5, spikes=10):
    A = np.cos(2 * np.pi / oversampling * rng.random((m, 1)) * np.arange(1, n + 1)) / np.sqrt(m)
    # Closer spikes cannot be told apart by columns this coherent.
    gaps = 2 * oversampling * np.arange(spikes)
    support = np.sort(rng.integers(n - gaps[-1], size=spikes)) + gaps
    return recovery(A, support, rng, penalty=100, iterations=2 * n, bound=1)


def gaussian_recovery(rng, m=640, n=5400, spikes=130):
    A = rng.standard_normal((m, n)) / np.sqrt(m)
    return recovery(A, rng.choice(n, spikes, replace=False), rng, penalty=30, iterations=1000)


def phantom(rng, side):
    """An oval with five ellipses in it, and values between 0 and 1."""
    grid = np.moveaxis(np.indices((side, side)), 0, -1) * 2 / (side - 1) - 1
    image = np.where(norm(grid / [0.9, 0.7], axis=-1) <= 1, 0.3, 0)
    for contrast in (0.3, -0.2, 0.1, 0.3, -0.2):
        centre, radii = rng.uniform(-0.4, 0.4, 2), rng.uniform(0.08, 0.3, 2)
        image[norm((grid - centre) / radii, axis=-1) <= 1] += contrast
    return image.clip(0, 1)


def radial_lines(side, count):
    """The frequencies within half a pixel of lines through the origin, in the FFT's order."""
    down, across = np.meshgrid(*2 * [np.fft.fftfreq(side, 1 / side)], indexing="ij")
    mask = np.zeros((side, side), dtype=bool)
    for angle in np.linspace(0, np.pi, count, endpoint=False):
        cos, sin = np.cos(angle), np.sin(angle)
        mask |= np.abs(down * cos - across * sin) < max(abs(cos), abs(sin)) / 2
    # Without the highest frequency, which is its own mirror image, the mask is symmetric.
    return mask & (np.minimum(down, across) > -side / 2)


def gradient_sparsity(X):
    following = np.roll(np.arange(X.shape[0]), -1)
    gradient = cp.vec(cp.vstack([X[following] - X, X[:, following] - X]), order="C")
    return cp.norm1(gradient) / cp.norm2(gradient)


def mri(rng, side=64, lines=10):
    spectrum, mask = np.fft.fft2(phantom(rng, side)), radial_lines(side, lines)
    F, data, blank = scipy.linalg.dft(side), spectrum[mask], np.zeros((side, side))
    return Case(
        cp.Variable((side, side)),
        gradient_sparsity,
        lambda X: sparsity(methods.periodic_gradient(X)),
        lambda: methods.gradient_ratio_admm(
            blank,
            lambda X: X.clip(0, 1),
            penalty=40,
            iterations=3000,
            known=mask,
            spectrum=spectrum,
        ),
        lambda X: [(F @ X @ F)[mask] == data, X >= 0, X <= 1],
        lambda X: max(
            np.abs(np.fft.fft2(X)[mask] - data).max() / np.abs(data).max(), -X.min(), X.max() - 1
        ),
    )


def denoising(rng, side=128):
    clean = phantom(rng, side)
    noisy = rng.normal(clean, 0.05)
    radius = norm(noisy - clean)

    def into_ball(X):
        return noisy + (X - noisy) * (radius / max(norm(X - noisy), radius))

    return Case(
        cp.Variable((side, side)),
        gradient_sparsity,
        lambda X: sparsity(methods.periodic_gradient(X)),
        lambda: methods.gradient_ratio_admm(noisy, into_ball, penalty=8, iterations=1500),
        lambda X: [cp.norm(X - noisy, "fro") <= radius],
        lambda X: norm(X - noisy) / radius - 1,
    )


def cheeger_set(rng):
    side = 124 + int(rng.integers(9))  # a square has no other data for the seed to vary
    border = np.pad(np.zeros((side - 2, side - 2), dtype=bool), 1, constant_values=True)
    return Case(
        cp.Variable((side, side)),
        lambda X: cp.tv(X) / cp.sum(cp.abs(X)),
        lambda X: norm(methods.forward_differences(X), axis=0).sum() / np.abs(X).sum(),
        lambda: methods.cheeger_primal_dual(side),
        lambda X: [X[border] == 0],
        lambda X: np.abs(X[border]).max() / np.abs(X).max(),
    )


def sparse_pca(rng, samples=100, n=5000, loaded=50, weight=0.3):
    A = rng.standard_normal((samples, n))
    A[:, :loaded] += 3 / np.sqrt(loaded) * rng.standard_normal((samples, 1))
    A /= np.sqrt(samples)
    return Case(
        cp.Variable(n),
        lambda x: ((1 - weight) * cp.norm2(x) + weight * cp.norm1(x)) / cp.norm2(A @ x),
        lambda x: ((1 - weight) * norm(x) + weight * norm(x, 1)) / norm(A @ x),
        lambda: methods.inverse_power_method(A, weight, rng.standard_normal((9, n))),
    )


def operator_norm(A, p, q, starts):
    return Case(
        cp.Variable(A.shape[1]),
        lambda x: cp.norm(A @ x, q) / cp.norm(x, p),
        lambda x: norm(A @ x, q) / norm(x, p),
        lambda: methods.power_method(A, p, q, starts),
        maximise=True,
    )


def matrix_norm(rng):
    return operator_norm(rng.standard_normal((500, 500)), 4, 4, rng.standard_normal((100, 500)))


def l1_pca(rng):
    return operator_norm(rng.standard_normal((5000, 200)), 2, 1, rng.standard_normal((20, 200)))


def two_moons_neighbours(rng, count, n=5000):
    """Each of n noisy points in ten dimensions, followed by its nearest neighbours."""
    arcs = np.exp(1j * np.pi * rng.random(n))
    arcs[n // 2 :] = 1 + 0.5j - arcs[n // 2 :]
    points = rng.normal(0, 0.14, (n, 10))
    points[:, :2] += np.c_[arcs.real, arcs.imag]
    return KDTree(points).query(points, count + 1)[1]


def hypergraph_cut(rng):
    edges = two_moons_neighbours(rng, 7)
    degrees = np.bincount(edges.ravel()).astype(float)

    def ratio(x):
        median = np.quantile(x, 0.5, weights=degrees, method="inverted_cdf")
        return np.ptp(x[edges], axis=1).sum() / (degrees @ np.abs(x - median))

    def objective(x):
        ranges = cp.max(x[edges], axis=1) - cp.min(x[edges], axis=1)
        return cp.sum(ranges) / fracopt.deviation(x, 1, degrees)

    return Case(
        cp.Variable(len(degrees)),
        objective,
        ratio,
        lambda: methods.hypergraph_ratio_dca(edges, degrees),
    )


def p_laplacian(rng, p=1.5):
    neighbours = two_moons_neighbours(rng, 10)[:, 1:]
    n, tails = len(neighbours), np.indices(neighbours.shape)[0]
    arcs = sp.csr_array((np.ones(neighbours.size), (tails.ravel(), neighbours.ravel())), (n, n))
    weights = arcs.maximum(arcs.T)
    differences = incidence(weights)[0]
    return Case(
        cp.Variable(n),
        lambda x: cp.pnorm(differences @ x, p) / fracopt.deviation(x, p),
        lambda x: norm(differences @ x, p) / norm(methods.p_centred(x, p), p),
        lambda: methods.p_laplacian_continuation(weights, differences, p),
    )


def points_near_hyperplane(rng, count, dimension, inliers):
    """Unit vectors, of which the share `inliers` lies in a random hyperplane."""
    points, normal = rng.standard_normal((count, dimension)), rng.standard_normal(dimension)
    flat = points[: int(inliers * count)]
    flat -= np.outer(flat @ normal, normal / (normal @ normal))
    points /= np.sqrt(np.vecdot(points, points))[:, None]
    return points


def robust_subspace(rng, count=10_000):
    points = points_near_hyperplane(rng, count, 200, inliers=0.3)
    return Case(
        cp.Variable(200),
        lambda x: cp.norm1(points @ x) / cp.norm2(x),
        lambda x: norm(points @ x, 1) / norm(x),
        lambda: methods.projected_subgradient(points),
    )


def completion(rng, n=100, rank=3):
    truth = rng.standard_normal((n, rank)) @ rng.standard_normal((rank, n))
    freedom, observed = rank * (2 * n - rank), np.zeros((n, n), dtype=bool)
    observed.flat[rng.choice(n * n, int(2.5 * freedom), replace=False)] = True
    entries = truth[observed] / norm(truth)
    return Case(
        cp.Variable((n, n)),
        lambda X: cp.normNuc(X) / cp.norm(X, "fro"),
        lambda X: norm(X, "nuc") / norm(X),
        lambda: methods.completion_admm(observed, entries),
        lambda X: [X[observed] == entries],
        lambda X: norm(X[observed] - entries, np.inf) / norm(entries, np.inf),
    )


def sparse_discriminant(rng, classes=4, each=50, n=500, informative=40, weight=0.1):
    samples = rng.standard_normal((classes, each, n))
    samples[..., :informative] += rng.normal(0, 0.7, (classes, 1, informative))
    centres = samples.mean(axis=1)
    within = (samples - centres[:, None]).reshape(-1, n) / np.sqrt(classes * each)
    between = (centres - centres.mean(axis=0)) / np.sqrt(classes)
    return Case(
        cp.Variable(n),
        lambda w: (cp.norm2(within @ w) + weight * cp.norm1(w)) / cp.norm2(between @ w),
        lambda w: (norm(within @ w) + weight * norm(w, 1)) / norm(between @ w),
        lambda: methods.discriminant_primal_dual(within, between, weight),
    )


def long_only(assets, objective, ratio, peer):
    return Case(
        cp.Variable(assets, nonneg=True),
        objective,
        ratio,
        peer,
        lambda w: [cp.sum(w) == 1],
        lambda w: max(abs(w.sum() - 1), -w.min()),
        maximise=True,
    )


def diversification(rng, days=1500, assets=800):
    market = rng.normal(0, 0.01, (days, 1))
    covariance = np.cov(rng.normal(market, 0.01, (days, assets)), rowvar=False)
    volatilities = np.sqrt(covariance.diagonal())
    return long_only(
        assets,
        lambda w: volatilities @ w / cp.sqrt(cp.quad_form(w, covariance)),
        lambda w: volatilities @ w / np.sqrt(w @ covariance @ w),
        lambda: methods.most_diversified(covariance, volatilities),
    )


def omega(rng, days=1250, assets=50):
    returns = rng.normal(0.0005, 0.01, (days, assets))
    return long_only(
        assets,
        lambda w: cp.sum(cp.pos(returns @ w)) / cp.sum(cp.neg(returns @ w)),
        lambda w: np.maximum(returns @ w, 0).sum() / np.maximum(-returns @ w, 0).sum(),
        lambda: methods.omega_linear_program(returns),
    )


CASES = {
    case.__name__: case
    for case in (
        coherent_recovery,
        gaussian_recovery,
        mri,
        denoising,
        cheeger_set,
        sparse_pca,
        matrix_norm,
        l1_pca,
        hypergraph_cut,
        p_laplacian,
        robust_subspace,
        completion,
        sparse_discriminant,
        diversification,
        omega,
    )
}
