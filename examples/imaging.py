"""Reconstruct an image from a few radial lines of its spectrum, by ℓ1/ℓ2 of its gradient.

Give a path, as in `python imaging.py imaging.png`, to save a picture.
"""

import sys

import cvxpy as cp
import numpy as np
import scipy.linalg

import fracopt

side, lines = 32, 6
y, x = np.indices((side, side)) - side // 2
truth = 0.4 * (np.hypot(x / 12, y / 14) < 1)
truth[np.hypot(x + 4, y + 5) < 4] = 1
truth[np.hypot(x - 5, y + 3) < 3] = 0.1
truth[20:25, 12:21] = 0.7

# The scanner sees the frequencies that lie on a few lines through the origin.
angles = np.pi * np.arange(lines) / lines
rays = np.any([np.abs(y * np.cos(a) - x * np.sin(a)) < 0.49 for a in angles], axis=0)
mask = np.fft.ifftshift(rays)
F = scipy.linalg.dft(side)
spectrum = mask * (F @ truth @ F)

X = cp.Variable((side, side))
gradient = cp.vec(cp.vstack([cp.diff(X), cp.diff(X.T)]), order="C")
constraints = [(F @ X @ F)[mask] == spectrum[mask], X >= 0, X <= 1]
result = fracopt.minimize(cp.norm1(gradient), cp.norm2(gradient), constraints)

images = {"zero filling": np.fft.ifft2(spectrum).real, "l1/l2": result.x}
print(f"{lines} lines, {mask.mean():.0%} of the spectrum")
for name, found in images.items():
    print(f"{name}: relative error {np.linalg.norm(found - truth) / np.linalg.norm(truth):.1e}")

if len(sys.argv) > 1:
    import matplotlib.pyplot as plt

    panels = {"truth": truth, "measured frequencies": rays, **images}
    figure, axes = plt.subplots(1, len(panels), figsize=(9, 2.5), layout="constrained")
    for axis, (name, image) in zip(axes, panels.items(), strict=True):
        axis.imshow(image, cmap="gray", vmin=0, vmax=1)
        axis.set(title=name, xticks=[], yticks=[])
    figure.savefig(sys.argv[1])
