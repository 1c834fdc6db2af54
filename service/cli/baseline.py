"""The demo's baseline: plain SGD, with a tuned learning rate."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

import promise
from promise.contract.datasets import Simulation
from workers.importing.simulator import simulate

if TYPE_CHECKING:
    from promise.contract.records import Job

# Another seed than the dataset's, so that test rows do not influence the tuning.
VALIDATION = Simulation(shape="higgs", rows=50_000, seed=1)
_MOST_DOUBLINGS = 12


class Trial(NamedTuple):
    validation_loss: float
    step: float
    job: "Job"


def tuned_sgd(client: "promise.Client", dataset: str, **shared: Any) -> list[Trial]:
    """Every run that the search took, the best first. Each is a whole job on all the rows."""
    trials: list[Trial] = []

    def attempt(step: float | None, average: bool = False) -> Trial:
        name = "plain SGD, " + (f"learning rate {step:.3g}" if step else "default rate")
        job = client.submit(
            dataset,
            name=name + (", averaged" if average else ""),
            optimizer={"kind": "sgd", "learning_rate": step, "average": average},
            preconditioner={"kind": "none"},
            **shared,
        )
        job = client.wait(job, progress=True)
        taken = step or (job.result and job.result.learning_rate) or 1.0
        trial = Trial(_validation_loss(client, job), taken, job)
        trials.append(trial)
        trials.sort(key=lambda trial: trial.validation_loss)
        return trial

    default = attempt(None)
    for factor in (2.0, 0.5):
        for _ in range(_MOST_DOUBLINGS):
            if attempt(factor * trials[0].step) is not trials[0]:
                break
        if trials[0] is not default:
            break
    coarse = trials[0].step
    for factor in (2**0.5, 0.5**0.5):
        if attempt(factor * coarse) is trials[0]:
            break
    attempt(trials[0].step, average=True)
    return trials


def _validation_loss(client: "promise.Client", job: "Job") -> float:
    model = client.model(job)
    losses = [
        np.logaddexp(0, (1 - 2 * rows.y) * model.decision_function(rows.x))
        for rows in simulate(VALIDATION)
    ]
    return float(np.concatenate(losses).mean())
