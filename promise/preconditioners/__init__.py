"""The paper's preconditioners, one to a file."""

from promise.preconditioners.base import Estimator
from promise.preconditioners.diagssn import diagssn
from promise.preconditioners.nyssn import nyssn
from promise.preconditioners.sassn import sassn_c, sassn_r
from promise.preconditioners.ssn import ssn

ESTIMATORS: dict[str, Estimator] = {
    "nyssn": nyssn,
    "ssn": ssn,
    "sassn_c": sassn_c,
    "sassn_r": sassn_r,
    "diagssn": diagssn,
}
