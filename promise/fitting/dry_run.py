"""What a job would do, found without training or loading a compiler."""

from promise.contract.jobs import TrainingSpec
from promise.encoding.reduction import Reduced, Reduction
from promise.fitting.backend import ComputeBackend
from promise.fitting.penalty_search import has_candidates, search_rows
from promise.fitting.setup import Setup
from promise.planning.costs import Workload
from promise.planning.plan import Plan
from promise.planning.resolve import loss_for
from promise.training.observer import Observer

# A job that stops when it converges rarely gets near its limit on epochs.
_LIKELY_EPOCHS = 10


def dry_run(spec: TrainingSpec, backend: ComputeBackend) -> tuple[Plan, Workload]:
    """Refuse at once what `train` would. The plan is that of its most expensive stage."""
    setup = as_if_reduced(Setup.begin(spec, backend, Observer()))
    for name in ("l1", "l2"):
        if has_candidates(getattr(setup.spec, name)):
            search_rows(setup, name)
    plan = setup.plan()
    return plan, Workload.of_plan(plan, setup.source.summary)


def as_if_reduced(setup: Setup) -> Setup:
    if not setup.is_too_wide:
        return setup
    summary = setup.source.summary
    outputs = loss_for(setup.spec, summary, setup.schema).outputs
    return setup.seen_through(Reduced(Reduction.blank(summary.columns, outputs)))


def likely_work(spec: TrainingSpec, backend: ComputeBackend) -> float:
    plan, work = dry_run(spec, backend)
    return work.epoch_work * (min(plan.epochs, _LIKELY_EPOCHS) if plan.tolerance else plan.epochs)
