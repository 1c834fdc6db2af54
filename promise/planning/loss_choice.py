"""The loss that the labels call for, when a request names none."""

from typing import NamedTuple

from promise.contract.jobs import TrainingSpec
from promise.encoding.schema import Schema
from promise.rows.labels import MAX_NUMBERED_CLASSES
from promise.rows.summary import Summary


class LossChoice(NamedTuple):
    """`reason` is None if the request named the loss."""

    kind: str
    reason: str | None = None
    warning: str | None = None


def choose_loss(spec: TrainingSpec, summary: Summary, schema: Schema) -> LossChoice:
    if spec.loss:
        return LossChoice(spec.loss)
    count, classes = len(summary.labels), schema.classes

    def because(kind: str, cause: str, warning: str | None = None) -> LossChoice:
        return LossChoice(kind, f"The loss is {kind}, because {cause}.", warning)

    if schema.has_word_labels and count > 2:
        return because("logistic", "the labels are words")
    if spec.class_weight or spec.costs:
        return because("logistic", f"the job has {'costs' if spec.costs else 'class weights'}")
    if schema.has_exposure and not schema.has_word_labels:
        return because("poisson", "the dataset has an exposure")
    if count <= 2:
        return because("logistic", "there are two labels")
    if spec.quantiles:
        return because("squared", "the job has quantiles")
    if classes and count <= MAX_NUMBERED_CLASSES and not summary.has_offset:
        warning = (
            f"The labels are {count} whole numbers, so they are taken for classes. If they are "
            'amounts, set "loss": "squared"; if they are counts, "poisson".'
        )
        return because("logistic", f"the labels are {count} whole numbers", warning)
    return because("squared", "the labels are amounts")
