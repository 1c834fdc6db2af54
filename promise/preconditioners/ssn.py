"""SSN, subsampled Newton: P is the sampled Hessian itself, factored on its smaller side.

With regions it is block-diagonal but for the intercept, so each region is factored alone. A
small softmax keeps the terms between its classes.
"""

import numpy as np
from scipy import linalg

from promise.oracle.base import SampledHessian
from promise.oracle.shard import Shard, total, totals
from promise.preconditioners.base import Curvature
from promise.preconditioners.inverses import (
    CholeskyInverse,
    CorrectedInverse,
    CoupledInverse,
    Inverse,
    SpectralInverse,
    cholesky,
)
from promise.preconditioners.low_rank import RootCurvature
from promise.randomness import Key
from promise.rows.blocks import Array, Matrix, stack
from promise.rows.sampling import Selection

# Up to here a p x p factor costs next to nothing, and it is the more accurate of the two.
_SMALL = 100
# For fewer, loading numba would take longer than many builds do.
_LEAST_COMPILED_ROWS = 10_000
_MOST_COUPLED, _COUPLED_VALUES = 2048, 2**23
# The intercept has no penalty, and a full rho would slow it where columns can stand in for it.
_INTERCEPT_SHARE = 1e-6
# Every region can move its own level too, so a full step on the intercept would count twice.
_REGIONAL_INTERCEPT_STEP = 0.1


def couples_classes(classes: int, candidates: int, features: int) -> bool:
    side = classes * (features + 1)
    return classes > 1 and side <= _MOST_COUPLED and candidates * side**2 <= _COUPLED_VALUES


def estimate(hessian: SampledHessian, rank: int, key: Key) -> Curvature:
    objective, oracle, rows = hessian.objective, hessian.oracle, hessian.sample
    features, layout, classes = objective.features, objective.layout, objective.loss.outputs
    if features.regions > 1:
        grams, masses = oracle.merged(totals, _regional_grams, rows, hessian.diagonal)
        scales = masses / np.maximum(masses.mean(axis=1, keepdims=True), 1e-300)
        intercepts = masses.sum(axis=0) * layout.intercept_scale**2
        return SpectralCurvature(grams, scales, features.dtype, intercepts)
    if couples_classes(classes, len(objective.penalties), features.size):
        matrices = oracle.merged(total, _softmax_hessians, rows, hessian.curvatures)
        return CoupledCurvature(matrices, classes)
    if features.size > max(rows.rows, _SMALL):
        root = stack(oracle.ask(_root, rows, hessian.pooled))
        return WideCurvature(root, np.float64, hessian.scales)
    gram = hessian.total(_gram)
    if layout.columns > 1:
        return SpectralCurvature(gram[None], hessian.scales[None], features.dtype)
    return MatrixCurvature(gram)


class MatrixCurvature:
    def __init__(self, matrix: Array):
        self._matrix = matrix.astype(np.float64, copy=False)
        self.trace = float(np.trace(matrix))

    def inverse(self, rhos: Array) -> CholeskyInverse:
        return CholeskyInverse(cholesky(self._matrix, _shifts(rhos[0], len(self._matrix))))


class WideCurvature(RootCurvature):
    """Woodbury's formula needs one rho for all; Sherman-Morrison takes the intercept's back."""

    def inverse(self, rhos: Array) -> Inverse:
        inner, unit = super().inverse(rhos), np.zeros(self._root.shape[1])
        if len(rhos) > 1:
            return inner
        unit[-1] = 1
        column, excess = inner.solve(unit), (1 - _INTERCEPT_SHARE) * self.least_usable(rhos)[0]
        remainder = max(1 - excess * column[-1], _INTERCEPT_SHARE)
        return CorrectedInverse(inner, column * np.sqrt(excess / remainder))


class CoupledCurvature:
    def __init__(self, matrices: Array, classes: int):
        self._matrices, self._classes = matrices, classes
        self._width = width = matrices.shape[1] // classes
        self.trace = float(np.trace(matrices[0])) / classes
        # Raising all intercepts alike changes nothing, and rounding must not drift that way.
        intercepts = matrices[:, width - 1 :: width, width - 1 :: width]
        intercepts += np.trace(intercepts, axis1=1, axis2=2)[:, None, None] / classes**2

    def inverse(self, rhos: Array) -> CoupledInverse:
        factors = [
            cholesky(matrix, np.tile(_shifts(rho, self._width), self._classes))
            for matrix, rho in zip(self._matrices, rhos[:: self._classes], strict=True)
        ]
        return CoupledInverse(np.ascontiguousarray(factors))


class SpectralCurvature:
    """Blocks that all columns share, by `scales` (blocks, columns). It overwrites `grams`."""

    def __init__(self, grams: Array, scales: Array, dtype: type, intercepts: Array | None = None):
        self.trace = float(np.trace(grams, axis1=1, axis2=2).sum())
        self._scales, self._intercepts, self._values = scales, intercepts, np.empty(grams.shape[:2])
        for gram, values in zip(grams, self._values, strict=True):
            values[:], vectors = linalg.eigh(gram, driver="evd", check_finite=False)
            gram[:] = vectors.T
        self._vectors: Array = grams.astype(dtype, copy=False)
        noise = np.finfo(grams.dtype).eps * self._values[:, -1:]
        self._values = np.maximum(self._values, noise)

    def inverse(self, rhos: Array) -> SpectralInverse:
        gains = 1 / (self._scales[:, :, None] * self._values[:, None, :] + rhos[:, None])
        if self._intercepts is None:
            return SpectralInverse(self._vectors, gains, None)
        intercept_gains = _REGIONAL_INTERCEPT_STEP / (self._intercepts + rhos)
        return SpectralInverse(self._vectors, gains, intercept_gains)


def _shifts(rho: float, width: int) -> Array:
    return np.append(np.full(width - 1, rho), rho * _INTERCEPT_SHARE)


def _root(shard: Shard, rows: Selection, curvatures: Array) -> Matrix:
    return stack([x for _, x in shard.roots(rows, curvatures)])


def _gram(shard: Shard, rows: Selection, curvatures: Array) -> Array:
    if shard.has_sparse_features and rows.rows >= _LEAST_COMPILED_ROWS:
        from promise.features.kernels.gram import sparse_gram

        constant = shard.objective.layout.intercept_scale
        blocks = shard.blocks(rows)
        return total(sparse_gram(b.x, np.sqrt(curvatures[b.rows]), constant) for b in blocks)

    def of(x: Matrix) -> Array:
        if not isinstance(x, np.ndarray):
            return (x.T @ x).toarray()
        # Rounding in float32 could outweigh a small penalty, unless rho has a floor.
        x = x if shard.objective.features.ill_conditioned else x.astype(np.float64, copy=False)
        return x.T @ x

    return total(of(x) for _, x in shard.roots(rows, curvatures))


def _softmax_hessians(shard: Shard, rows: Selection, curvatures: Array) -> Array:
    """For each candidate, the sum over rows of (diag(c) - c c' / sum(c)) kron a a'."""
    classes, width = shard.objective.loss.outputs, shard.objective.layout.width
    by_candidate = curvatures.reshape(len(curvatures), -1, classes).transpose(1, 0, 2)
    sums = np.zeros((len(by_candidate), classes * width, classes * width))
    for part, block in shard.roots(rows, np.ones(rows.rows)):
        for start in range(0, block.shape[0], 2048):
            a = block[start : start + 2048]
            a = a.astype(np.float64) if isinstance(a, np.ndarray) else a.toarray()
            for matrix, c in zip(sums, by_candidate[:, part][:, start : start + 2048], strict=True):
                root_mass = np.sqrt(c.sum(axis=1, keepdims=True) + 1e-300)
                spread = ((c / root_mass)[:, :, None] * a[:, None, :]).reshape(len(a), -1)
                matrix -= spread.T @ spread
                own = spread.T @ (a * root_mass)
                for k in range(0, classes * width, width):
                    matrix[k : k + width, k : k + width] += own[k : k + width]
    return sums


def _regional_grams(shard: Shard, rows: Selection, curvatures: Array) -> tuple[Array, Array]:
    """Each region's X'X without the intercept, and its rows' summed curvature in each column."""
    features = shard.objective.features
    grams: Array = np.zeros((features.regions, features.count, features.count), features.dtype)
    masses = np.zeros((features.regions, curvatures.shape[1]))
    for block in shard.blocks(rows):
        own = curvatures[block.rows]
        for region, which, made in features.by_region(block.x, np.sqrt(own.mean(axis=1))):
            grams[region] += made.T @ made
            masses[region] += own[which].sum(axis=0)
    return grams, masses
