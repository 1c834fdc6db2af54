"""Forward selection among target encodings, by the squared error that each explains."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from promise.encoding.crosses import Key
from promise.encoding.target_encoding import TableRequest
from promise.losses.squared import Squared
from promise.rows.blocks import Array
from promise.trees.binning import Bins, bin_edges
from promise.trees.boosting import Boosting, WeightedLabels, boost

# At most this many of one list of candidates are chosen.
_CHOSEN = 6
# A cross must explain this share of what is left, and be this unlikely to do so by chance.
_LEAST_GAIN, _CHANCE = 0.001, 1e-5
# Of the categories taken to be useful, this share may not be.
_FALSE_DISCOVERIES = 0.1
_TREES, _LEAVES, _ROWS_A_LEAF, _BINNED_ROWS = 40, 32, 1000, 2**14

Keys = tuple[Key, ...]


class Candidate(NamedTuple):
    """`features` is (features, rows), in single precision. It begins with the `targets` means."""

    request: TableRequest
    features: Array
    targets: int

    @property
    def means(self) -> Array:
        return self.features[: self.targets]

    @property
    def key(self) -> Key:
        return self.request.keys[0]


class LeastSquares:
    """The labels' residuals on the features so far, of which `_basis` is an orthonormal basis.

    Labels and features are multiplied by each row's `scale`, the square root of its weight.
    """

    def __init__(self, labels: Array, scale: Array):
        self._residuals = labels.astype(np.float32)
        self._basis = np.empty((0, len(scale)), np.float32)
        self._scale = scale
        self.add(scale[None])
        self._centred = self._residuals.copy()

    def fitted(self) -> Array:
        """Less the labels' means."""
        return self._centred - self._residuals

    def add(self, *features: Array) -> Array:
        """Returns the basis's new rows."""
        new = unit_rows(np.vstack([self._basis[:0], *features])).astype(np.float32)
        new -= new @ self._basis.T @ self._basis
        values, vectors = np.linalg.eigh(new @ new.T)
        new = (vectors[:, values > 1e-4] / np.sqrt(values[values > 1e-4])).T @ new
        self._basis = np.vstack([self._basis, new])
        self._residuals -= self._residuals @ new.T @ new
        return new

    def add_trees(self, columns: Array) -> None:
        """Takes out what a few boosted trees find in the `columns`, since a model's will too."""
        scale, rows = self._scale[:, None].astype(np.float64), len(self._scale)
        if not len(columns) or rows < 4 * _ROWS_A_LEAF:
            return
        x, margins = (columns.T / scale).astype(np.float32), np.zeros(self._residuals.T.shape)
        labels = WeightedLabels(
            Squared(), np.ascontiguousarray(self._residuals.T / scale), scale**2
        )
        settings = Boosting(min(rows // _ROWS_A_LEAF, _LEAVES), 0.25, _TREES, least_rows=30)
        bins, all_rows = Bins.of([x], rows, bin_edges(x[:_BINNED_ROWS])), np.arange(rows)
        rng = np.random.default_rng(0)
        boost(bins, labels, margins, all_rows, all_rows[:0], settings, rng, lambda _: None)
        self.add((margins * scale).T)

    def gains(
        self, candidates: Sequence[Candidate], grams: Array | None = None
    ) -> tuple[Array, Array]:
        """The share of the residuals that each explains, and the chance that noise does as much."""
        grams = self._grams(candidates) if grams is None else grams
        products = np.array([c.features @ self._residuals.T for c in candidates], np.float64)
        explained = (products * np.linalg.solve(grams, products)).sum(axis=(1, 2))
        shares = explained / (np.square(self._residuals, dtype=np.float64).sum() or 1.0)
        targets, free = len(self._residuals), max(self._basis.shape[1] - len(self._basis), 1)
        # Two rows of one combination each see the other, which doubles what chance can explain.
        return shares, chdtrc(grams.shape[1] * targets, np.maximum(shares, 0) * targets * free / 2)

    def add_significant(self, candidates: list[Candidate]) -> list[Candidate]:
        """By Benjamini and Hochberg's rule, until no more are. Returns the rest."""
        while candidates:
            chances = self.gains(candidates)[1]
            bars = _FALSE_DISCOVERIES * np.arange(1, len(chances) + 1) / len(chances)
            passed = chances <= bars[np.sort(chances) <= bars].max(initial=-1)
            if not passed.any():
                break
            self.add(*(candidate.features for candidate in compress(candidates, passed)))
            candidates = list(compress(candidates, ~passed))
        return candidates

    def paying(self, candidates: list[Candidate]) -> list[Candidate]:
        return list(compress(candidates, _pays(*self.gains(candidates)))) if candidates else []

    def select(self, candidates: list[Candidate]) -> tuple[list[TableRequest], list[Keys]]:
        """Adds the best in turn. Returns those, and all candidates' keys with the best first."""
        if not candidates:
            return [], []
        grams, chosen = self._grams(candidates), list[int]()
        first = self.gains(candidates, grams)[0]
        while len(chosen) < _CHOSEN:
            shares, chances = self.gains(candidates, grams)
            shares[chosen] = 0
            if not _pays(shares, chances)[best := int(shares.argmax())]:
                break
            chosen.append(best)
            grams -= _projected(candidates, self.add(candidates[best].features))
        ranked = dict.fromkeys([*chosen, *np.argsort(-first, kind="stable").tolist()])
        return [candidates[n].request for n in chosen], [candidates[n].request.keys for n in ranked]

    def _grams(self, candidates: Sequence[Candidate]) -> Array:
        """Of each one's features beyond the basis, with a ridge above single precision's noise."""
        grams = np.array([c.features @ c.features.T for c in candidates], np.float64)
        ridge = np.eye(grams.shape[1]) * (2e-4 * grams + 1e-9)
        return grams + ridge - _projected(candidates, self._basis)


def _pays(shares: Array, chances: Array) -> Array:
    return (shares >= _LEAST_GAIN) & (chances <= _CHANCE)


def _projected(candidates: Sequence[Candidate], basis: Array) -> Array:
    """Each one's Gram matrix within the basis. Several go at once, which is faster."""
    groups = (candidates[start : start + 16] for start in range(0, len(candidates), 16))
    parts = np.vstack([np.vstack([c.features for c in group]) @ basis.T for group in groups])
    parts = parts.astype(np.float64).reshape(len(candidates), len(candidates[0].features), -1)
    return parts @ parts.transpose(0, 2, 1)


def unit_rows(rows: Array) -> Array:
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return rows / np.where(lengths > 0, lengths, 1)
