"""The optimizers, one to a file."""

from promise.optimizers import katyusha, newton, saga, sgd, svrg
from promise.optimizers.base import Optimizer

OPTIMIZERS: dict[str, Optimizer] = {
    "sgd": sgd,
    "saga": saga,
    "svrg": svrg,
    "katyusha": katyusha,
    "newton": newton,
}

OptimizerState = (
    sgd.SgdState | saga.SagaState | svrg.SvrgState | katyusha.KatyushaState | newton.NewtonState
)
