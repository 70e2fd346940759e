"""The normalised cut of `cluster` beside scikit-learn's spectral clustering and METIS.

The argument is a folder with graphs/. Edge weights are ignored. scikit-learn has its defaults, and
METIS the best of ten seeds with the degrees as vertex weights.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pymetis
import scipy.sparse as sp
from scipy.optimize import linear_sum_assignment
from sklearn.cluster import SpectralClustering
from sklearn.datasets import load_digits
from sklearn.neighbors import kneighbors_graph

import fracopt_graph as fg
from measure import header, row, timed, warm_up


def normalised_cut(weights, labels, k):
    arcs, volumes = weights.tocoo(), np.bincount(labels, weights.sum(axis=1), k)
    leaving = np.bincount(labels[arcs.row], arcs.data * (labels[arcs.row] != labels[arcs.col]), k)
    return (leaving / volumes).sum() if volumes.all() else np.inf


def spectral(weights, k):
    return SpectralClustering(k, affinity="precomputed", random_state=0).fit_predict(weights)


def metis(weights, k):
    links = pymetis.CSRAdjacency(weights.indptr, weights.indices)
    degrees = np.diff(weights.indptr).tolist()
    found = (
        np.array(
            pymetis.part_graph(k, links, vweights=degrees, options=pymetis.Options(seed=seed))[1]
        )
        for seed in range(10)
    )
    return min(found, key=lambda labels: normalised_cut(weights, labels, k))


def accuracy(labels, truth):
    counts = np.histogram2d(labels, truth, bins=np.arange(11))[0]
    return counts[linear_sum_assignment(-counts)].sum() / len(truth)


def main(folder):
    warnings.simplefilter("ignore")
    warm_up()
    fg.cluster(np.eye(600, k=1) + np.eye(600, k=-1), 3)
    header("Graph", "k", "fracopt", "scikit-learn", "METIS", "Ratio", "Seconds", "Allowed")
    holds = []
    for path in sorted(folder.glob("graphs/*.graph"), key=lambda path: path.stat().st_size):
        weights = fg.read_graph(path, weighted=False).weights
        for k in (4, 10) if weights.shape[0] <= 25_000 else ():
            found, seconds = timed(fg.cluster, weights, k)
            labels, theirs = timed(spectral, weights, k)
            peers = [normalised_cut(weights, each, k) for each in (labels, metis(weights, k))]
            ratio, allowed = (
                normalised_cut(weights, found.labels, k) / min(peers),
                max(5 * theirs, 2),
            )
            holds.append(ratio <= 1 + 1e-9 and seconds <= allowed)
            values = (f"{value:.5g}" for value in (found.value, *peers))
            row(path.stem, k, *values, f"{ratio:.3f}", f"{seconds:.2f}", f"{allowed:.1f}")
    print(f"\nAt or under both peers, in the time allowed: {sum(holds)} of {len(holds)}.\n")
    images, truth = load_digits(return_X_y=True)
    nearest = kneighbors_graph(images, 10)
    weights = sp.csr_array(nearest.maximum(nearest.T).toarray())
    header("Digits, 10 neighbours", "Normalised cut", "Accuracy")
    methods = {
        "fracopt": lambda *a: fg.cluster(*a).labels,
        "scikit-learn": spectral,
        "METIS": metis,
    }
    for name, method in methods.items():
        labels = method(weights, 10)
        row(name, f"{normalised_cut(weights, labels, 10):.4f}", f"{accuracy(labels, truth):.1%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    main(parser.parse_args().folder)
