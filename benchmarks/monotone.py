"""A learned job whose claims may only rise with BonusMalus, beside monotone LightGBM."""

from benchmarks import boosted
from benchmarks.harness import run_job, warm_server
from benchmarks.quality import add
from benchmarks.report import Report
from benchmarks.tables import LARGE

_SIGNS = {"BonusMalus": 1}


def run(report: Report, full: bool) -> None:
    table, lines = LARGE["motor-claims"](), []
    with warm_server() as server:
        add(server, "motor-claims", table)
        for name, signs in (("BonusMalus rising", _SIGNS), ("none", None))[: 1 + full]:
            job = run_job(server, "motor-claims", features="learned", monotone=signs).job
            peers = [boosted.score(table, tuned, signs).loss for tuned in (False, True)]
            lines.append([name, *(f"{loss:.5f}" for loss in (job.result.test_loss, *peers))])
    header = ["constraint", "PROMISE", "LightGBM, defaults", "LightGBM, sized"]
    report.table("motor-claims: half the Poisson deviance on test rows", header, lines)
