"""Triangular factors of many small regressions."""

import math

import numpy as np

from daskboot.arrays import Array
from daskboot.kernels.jit import kernel


@kernel
def triangulate(rows: Array, offsets: Array) -> Array:
    """R of the QR decomposition of each run of rows, by Givens' rotations. `rows` is spoilt."""
    width = rows.shape[1]
    triangles = np.zeros((len(offsets) - 1, width, width))
    for run in range(len(triangles)):
        r = triangles[run]
        for i in range(offsets[run], offsets[run + 1]):
            for j in range(width):
                a, b = r[j, j], rows[i, j]
                if b == 0:
                    continue
                length = math.sqrt(a * a + b * b)
                if not 1e-150 < length < 1e150:
                    length = math.hypot(a, b)
                cosine, sine = a / length, b / length
                for k in range(j, width):
                    x, y = r[j, k], rows[i, k]
                    r[j, k], rows[i, k] = cosine * x + sine * y, cosine * y - sine * x
    return triangles


@kernel
def transform(rows: Array, offsets: Array, arm: Array, triangles: Array) -> Array:
    """Each run of rows times its arm's upper triangle, with a line for each column."""
    width = rows.shape[1]
    columns = np.empty((width, len(rows)))
    for run in range(len(arm)):
        triangle = triangles[arm[run]]
        for i in range(offsets[run], offsets[run + 1]):
            for k in range(width):
                total = 0.0
                for j in range(k + 1):
                    total += rows[i, j] * triangle[j, k]
                columns[k, i] = total
    return columns
