"""How well margins fit their labels, with each row counted by its weight."""

import numpy as np

from promise.data.rows import Array
from promise.features import Labels
from promise.losses import LOSSES


def score(margins: Array, labels: Labels) -> dict[str, float | None]:
    """A point's test metrics. One that does not exist, or is not finite, is None."""
    total = labels.weights.sum()
    if not total > 0:
        return {}
    loss = labels.weights @ LOSSES[labels.loss].value(margins, labels.targets) / total
    if labels.loss == "squared":
        metrics = {"test_loss": loss, "test_rmse": np.sqrt(2 * loss)}
    else:
        positive = labels.targets > 0
        metrics = {
            "test_loss": loss,
            "test_accuracy": labels.weights @ ((margins > 0) == positive) / total,
            "test_auc": _auc(margins, positive, labels.weights),
        }
    return {name: float(value) if np.isfinite(value) else None for name, value in metrics.items()}


def _auc(margins: Array, positive: Array, weights: Array) -> float:
    """The chance that a positive row outranks a negative one; a tie counts half."""
    _, level = np.unique(margins, return_inverse=True)
    positives = np.bincount(level, weights * positive)
    negatives = np.bincount(level, weights * ~positive)
    pairs = positives.sum() * negatives.sum()
    return positives @ (np.cumsum(negatives) - negatives / 2) / pairs if pairs else np.nan
