"""Settings that would be ignored in silence, and data that nothing can be fitted to."""

import math
from collections.abc import Mapping
from typing import Any

from promise.contract.errors import InputError
from promise.contract.jobs import FeatureSpec, TrainingSpec
from promise.features import FEATURE_MAPS
from promise.losses import LOSSES
from promise.planning.presets import RANKED
from promise.rows.summary import Summary

LEAST_ROWS_LEARNED, _LEAST_ROWS_QUANTILES = 20, 10
_MONOTONE_KINDS = ("linear", "learned", "trees")


def check(spec: TrainingSpec) -> None:
    features, options = spec.features, spec.preconditioner
    for name in FeatureSpec.model_fields.keys() - {"kind"}:
        if getattr(features, name) is not None:
            _require_taker(f"features.{name}", name, "features.kind", features.kind, FEATURE_MAPS)
    for name in {name for loss in LOSSES.values() for name in loss.settings}:
        if getattr(spec, name) is not None:
            _require_taker(name, name, "loss", spec.loss, LOSSES)
    if spec.l1 and not FEATURE_MAPS[features.kind].is_identity:
        raise _invalid("l1", 'needs features.kind "linear"')
    own = FEATURE_MAPS[features.kind].scaling
    if own and spec.scaling not in (None, own):
        raise _invalid("scaling", f'does not apply to "{features.kind}" features; remove it')
    if not own and spec.scaling == FEATURE_MAPS["learned"].scaling:
        raise _invalid("scaling", f'"{spec.scaling}" needs features.kind "learned"')
    for name in ("class_weight", "costs"):
        if getattr(spec, name) and spec.loss and not LOSSES[spec.loss].classifies:
            raise _invalid(name, f'does not apply to the "{spec.loss}" loss; remove it')
    if spec.quantiles and spec.loss and LOSSES[spec.loss].classifies:
        raise _invalid("quantiles", "are for amounts and counts, but these labels are classes")
    if any((spec.monotone or {}).values()):
        _check_monotone(spec)
    if options.rank is not None and options.kind not in (None, *RANKED):
        raise _invalid("preconditioner.rank", f'does not apply to "{options.kind}"; remove it')
    if options.kind == "none":
        for name in ("rho", "hessian_batch_size", "update_every"):
            if getattr(options, name) is not None:
                raise _invalid(f"preconditioner.{name}", 'does not apply to "none"; remove it')


def _check_monotone(spec: TrainingSpec) -> None:
    if spec.features.kind not in _MONOTONE_KINDS:
        kinds = " or ".join(f'"{kind}"' for kind in _MONOTONE_KINDS)
        raise _invalid("monotone", f"needs features.kind {kinds}")
    scaling = spec.scaling or FEATURE_MAPS[spec.features.kind].scaling
    if scaling == "unit_rows" or (scaling is None and spec.preset == "paper"):
        raise _invalid("monotone", 'cannot hold if rows are scaled to unit length; use "standard"')


def check_rows(spec: TrainingSpec, summary: Summary) -> None:
    if spec.quantiles and summary.rows < _LEAST_ROWS_QUANTILES:
        need = f"need at least {_LEAST_ROWS_QUANTILES} training rows, but there are {summary.rows}"
        raise _invalid("quantiles", need)
    if not summary.total_weight > 0:
        raise InputError("Every training row has a weight of zero.", field="dataset")
    squares = summary.label_variance + summary.variance.sum() + summary.mean @ summary.mean
    if not math.isfinite(squares):
        raise InputError("The data has values too large to square; rescale it.", field="dataset")


def _require_taker(
    field: str, setting: str, chooser: str, chosen: str | None, kinds: Mapping[str, Any]
) -> None:
    takers = [kind for kind, taker in kinds.items() if setting in taker.settings]
    if chosen not in takers:
        raise _invalid(field, f"needs {chooser} " + " or ".join(f'"{kind}"' for kind in takers))


def _invalid(field: str, problem: str) -> InputError:
    return InputError(f"{field} {problem}.", field=field)


def why_not_learned(summary: Summary) -> str | None:
    if summary.rows < LEAST_ROWS_LEARNED:
        return f"{summary.rows} rows are too few to learn features from"
    return None
