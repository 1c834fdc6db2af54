"""Whether a model beats the constant baseline, in two sentences."""

import numpy as np

from promise.contract.reports import Report, Verdict

_RANKING_SCORES = {"auc": "AUC", "balanced_accuracy": "balanced accuracy"}


def verdict(report: Report) -> Verdict | None:
    """Class weights raise the loss on purpose, so a classifier is also judged by its ranking."""
    baseline = report.baseline.get("loss", 0)
    if not (baseline > 0 and "loss" in report.intervals):
        return None
    low, high = report.intervals["loss"]
    if high < baseline:
        gain = _percent(1 - report.metrics["loss"] / baseline)
        detail = f"Its loss is {gain} below the baseline's."
        return Verdict(kind="better", title="Better than the baseline.", detail=detail)
    name = next((name for name in _RANKING_SCORES if name in report.intervals), None)
    if name and report.intervals[name][0] > report.baseline[name]:
        score = f"Its {_RANKING_SCORES[name]} is {report.metrics[name]:.3f}"
        cause = _miscalibration(report) if low > baseline else "no clear gain in loss shows."
        title = "Tells the classes apart better than chance."
        return Verdict(kind="ranks", title=title, detail=f"{score}, though {cause}")
    if low > baseline:
        detail = "Its loss is above the baseline's."
        return Verdict(kind="worse", title="Worse than the baseline.", detail=detail)
    detail = "The baseline's loss is within the interval."
    return Verdict(kind="unclear", title="No clear gain.", detail=detail)


def _miscalibration(report: Report) -> str:
    text = "its probabilities are not calibrated, which puts its loss above the baseline's. "
    if report.positive is not None:
        *means, weights = np.transpose(
            [(b.predicted, b.actual, b.rows) for b in report.calibration]
        )
        predicted, actual = map(_percent, np.average(means, axis=1, weights=weights))
        text += (
            f"That of {report.positive!r} averages {predicted}, and its actual share is {actual}. "
        )
    return f"{text}Class weights have this effect. So do overfitting and a change in the data."


def _percent(share: float) -> str:
    return "over 99.9%" if 0.999 < share < 1 else f"{100 * share:.3g}%"
