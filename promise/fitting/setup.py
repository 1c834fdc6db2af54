"""What every stage of a job works with."""

from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

from promise.contract.jobs import FeatureSpec, TrainingSpec
from promise.contract.records import Pilot
from promise.encoding.reduction import MOST_COLUMNS, Reduction
from promise.encoding.scalings import SCALINGS
from promise.encoding.scalings.base import Scaling
from promise.encoding.schema import Schema
from promise.encoding.text_inputs import TextInputs, left_out_text
from promise.encoding.view import Encoding
from promise.features import FEATURE_MAPS
from promise.features.base import FeatureMap
from promise.features.base_model import BaseModel
from promise.fitting.backend import ComputeBackend
from promise.oracle.objective import Objective
from promise.oracle.weights import Weights
from promise.planning import searches
from promise.planning.checks import why_not_learned
from promise.planning.class_weights import class_factors
from promise.planning.loss_choice import choose_loss
from promise.planning.monotone import monotone_inputs
from promise.planning.plan import Plan
from promise.planning.resolve import loss_for, resolve
from promise.planning.rounding import tolerated_rounding
from promise.randomness import Purpose, generator
from promise.rows.source import RowSource
from promise.rows.views import ClassWeights, FoldView, Holdout, View, through
from promise.training.checkpoint import Checkpoints
from promise.training.clock import Clock
from promise.training.observer import Observer
from promise.training.saver import Saver


@dataclass(frozen=True)
class Setup:
    """A stage narrows `spec`, adds `views` or fixes `features`, and passes on a copy.

    The model must not use the `ignored` columns of the matrix, and training begins at `start`.
    `signs` has 1 for each matrix column that the model may only rise with, -1 to fall, or else 0.
    """

    spec: TrainingSpec
    backend: ComputeBackend
    schema: Schema
    views: tuple[View, ...]
    observer: Observer
    checkpoints: Checkpoints | None = None
    clock: Clock = field(default_factory=Clock)
    features: FeatureMap | None = None
    scaling: Scaling | None = None
    base_model: BaseModel | None = None
    reduction: Reduction | None = None
    ignored: tuple[int, ...] = ()
    signs: tuple[int, ...] = ()
    start: Weights | None = None
    validation_rows: int = 0
    # If the last run has nothing to fit, it takes only so many rows.
    final_rows: int = 0
    # By time, a streamed forest has seen every row. These have the one that missed the last period.
    views_before_refit: tuple[View, ...] = ()
    # The share of the progress bar that earlier stages have filled.
    prepared: float = 0.0

    @classmethod
    def begin(cls, spec: TrainingSpec, backend: ComputeBackend, observer: Observer) -> Self:
        """Choose the loss, encode the columns and weigh the classes."""
        summary = backend.source.summary
        outputs, stored = loss_for(spec, summary, backend.schema).outputs, backend.schema
        choice = choose_loss(spec, summary, backend.schema)
        if choice.reason:
            observer.chose(choice.reason)
        feature_map = FEATURE_MAPS[spec.features.kind]
        if feature_map.scaling and (reason := why_not_learned(summary)):
            observer.warning(f"The model is linear, because {reason}.")
            linear = spec.model_copy(update={"features": FeatureSpec(), "scaling": None})
            return cls.begin(linear, backend, observer)
        if backend.schema.texts:
            view = TextInputs.chosen(backend.schema, takes_all=feature_map.layout == "compact")
            backend = backend.seen_through(
                view, replace(view.schema(backend.schema), text_width=outputs)
            )
        if monotone := monotone_inputs(spec, backend.schema, outputs):
            backend = copy(backend)
            backend.schema = replace(backend.schema, monotone=monotone)
        encoding = Encoding.fit(backend.source, backend.schema, feature_map.layout)
        left_out = left_out_text(stored, backend.schema)
        for warning in filter(None, (choice.warning, left_out, *encoding.warnings)):
            observer.warning(warning)
        views: list[View] = [encoding]
        if spec.class_weight:
            classes = backend.schema.classes or summary.labels
            views.append(ClassWeights(class_factors(spec.class_weight, summary, classes)))
        spec = spec.model_copy(update={"loss": choice.kind})
        return cls(
            spec, backend, encoding.schema, tuple(views), observer, signs=encoding.schema.signs
        )

    @cached_property
    def source(self) -> RowSource:
        return through(self.views, self.backend.source)

    @property
    def is_too_wide(self) -> bool:
        """For the features that were asked for, so that the columns must be reduced."""
        is_learned = FEATURE_MAPS[self.spec.features.kind].scaling is not None
        return is_learned and self.source.summary.columns > MOST_COLUMNS

    @property
    def _bounds(self) -> tuple[int, ...]:
        """On the coefficients' signs. Other features than the columns keep to them otherwise."""
        return self.signs if FEATURE_MAPS[self.spec.features.kind].is_identity else ()

    def is_late(self) -> bool:
        """Whether the time for optional searching is over."""
        limit = self.spec.max_seconds
        return limit is not None and self.clock.seconds >= searches.TIME_SHARE * limit

    def report(self, pilot: Pilot) -> None:
        """Its progress is a share of what was left of the bar."""
        progress = round(self.prepared + (1 - self.prepared) * pilot.progress, 3)
        self.observer.preparing(pilot.model_copy(update={"progress": progress}))

    def asking(self, **fields: object) -> Self:
        return replace(self, spec=self.spec.model_copy(update=fields))

    def seen_through(self, *views: View) -> Self:
        return replace(self, views=(*self.views, *views))

    def validated_by(self, view: Holdout | FoldView) -> Self:
        held = min(view.validation_rows, searches.MOST_VALIDATION_ROWS)
        return replace(self.seen_through(view), validation_rows=held)

    def for_last_run(self) -> Self:
        if not 0 < self.final_rows < self.source.summary.rows:
            return self
        return replace(self.seen_through(Holdout(self.final_rows, 0, True)), validation_rows=0)

    def plan(self, workers: int | None = None) -> Plan:
        return resolve(
            self.spec,
            self.source,
            schema=self.schema,
            workers=workers or self.backend.workers,
            local_workers=self.backend.local_workers,
            memory_bytes=self.backend.memory_bytes,
            validation_rows=self.validation_rows,
            bounded=bool(self._bounds),
            count=self.features.count if self.features else None,
        )

    def objective(self, plan: Plan) -> tuple[Objective, Saver | None]:
        summary = self.source.summary
        features = self.features or FEATURE_MAPS[plan.features.kind].drawn(
            plan.features, summary.columns, plan.intercept, generator(plan.seed, Purpose.FEATURES)
        )
        saver = Saver(self.checkpoints, features, plan.centred) if self.checkpoints else None
        centred = saver.centred if saver else plan.centred
        scaling = self.scaling or SCALINGS[plan.scaling].fit(summary, centred)
        if self.ignored and not self.scaling:
            scale = scaling.scale.copy()
            scale[list(self.ignored)] = 0
            scaling = replace(scaling, scale=scale)
        built = Objective.build(
            plan.loss, plan.penalties, scaling, features, plan.intercept, self.source
        )
        rounding = tolerated_rounding(plan, built.label_scale.curvature)
        return replace(built, rounding=rounding, l1=plan.l1, signs=self._bounds), saver
