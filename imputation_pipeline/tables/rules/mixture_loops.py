"""Normal components, conditioned on the reported coordinates of each row.

With precision P, residual r (zero in the gaps m) and b = (P·r)_m, the reported coordinates have the squared distance
r'P·r − b'(P_mm)⁻¹b, and the gaps have the mean μ_m − (P_mm)⁻¹b and the covariance (P_mm)⁻¹.
"""

import numpy as np

from imputation_pipeline.stats.compiling import compiler
from imputation_pipeline.tables.methods.base import Floats, Indices

compiled = compiler(nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})


@compiled
def distances(points: Floats, means: Floats, precisions: Floats, squares: Floats, log_sizes: Floats) -> None:
    """Fill `squares` and `log_sizes`, both (rows, components), with the squared distance and with log det P_mm."""
    width = points.shape[1]
    gaps, residual, pull, root = np.empty(width, np.intp), np.empty(width), np.empty(width), np.empty((width, width))
    for row in range(len(points)):
        for k in range(len(means)):
            count = _condition(points[row], means[k], precisions[k], gaps, residual, pull, root)
            square, log_size = 0.0, 0.0
            for i in range(width):
                if residual[i]:
                    total = 0.0
                    for j in range(width):
                        total += precisions[k, i, j] * residual[j]
                    square += residual[i] * total
            for i in range(count):
                square -= pull[i] ** 2
                log_size += 2 * np.log(root[i, i])
            squares[row, k], log_sizes[row, k] = max(square, 0.0), log_size


@compiled
def moments(
    points: Floats, means: Floats, precisions: Floats, chosen: Indices, noise: Floats, variances: Floats
) -> None:
    """Fill the gaps of `points` under each row's chosen component: with their means, or with draws if `noise` is not 0.

    `variances` gets the conditional variances of as many leading coordinates as it has columns.
    """
    width = points.shape[1]
    gaps, residual, pull, root = np.empty(width, np.intp), np.empty(width), np.empty(width), np.empty((width, width))
    for row in range(len(points)):
        k = chosen[row]
        count = _condition(points[row], means[k], precisions[k], gaps, residual, pull, root)
        for i in range(count - 1, -1, -1):
            total = pull[i] + noise[row, gaps[i]]
            for j in range(i + 1, count):
                total -= root[j, i] * pull[j]
            pull[i] = total / root[i, i]
            points[row, gaps[i]] = means[k, gaps[i]] - pull[i]
        for first in range(count):
            if gaps[first] < variances.shape[1]:
                for i in range(first, count):
                    total = 1.0 if i == first else 0.0
                    for j in range(first, i):
                        total -= root[i, j] * pull[j]
                    pull[i] = total / root[i, i]
                    variances[row, gaps[first]] += pull[i] ** 2


@compiled
def _condition(
    point: Floats, mean: Floats, precision: Floats, gaps: Indices, residual: Floats, pull: Floats, root: Floats
) -> int:
    """List the gaps and count them. `root` becomes the Cholesky factor L of P_mm, and `pull` becomes L⁻¹b."""
    count = 0
    for j in range(len(point)):
        residual[j] = point[j] - mean[j]
        if np.isnan(point[j]):
            residual[j], gaps[count] = 0, j
            count += 1
    for i in range(count):
        for j in range(i + 1):
            total = precision[gaps[i], gaps[j]]
            for earlier in range(j):
                total -= root[i, earlier] * root[j, earlier]
            root[i, j] = total / root[j, j] if j < i else np.sqrt(total)
        total = 0.0
        for j in range(len(point)):
            total += precision[gaps[i], j] * residual[j]
        for earlier in range(i):
            total -= root[i, earlier] * pull[earlier]
        pull[i] = total / root[i, i]
    return count
