from benchmarks.faults import TARGETS, curve_problems, measure


def test_a_short_fault_run_loses_nothing(tmp_path):
    report = measure(tmp_path, kills=len(TARGETS), seed=0, epochs=2)
    assert report["problems"] == []
    assert len(report["kills"]) == len(TARGETS)
    assert report["jobs_succeeded"] == report["jobs_accepted"] >= 2


def test_the_verdict_notices_each_kind_of_harm():
    def curve(*steps, loss=0.5):
        return [{"seq": seq, "step": step, "test_loss": loss} for seq, step in enumerate(steps, 1)]

    whole = curve(0, 4, 8)
    assert curve_problems(whole, whole, polled=whole) == []
    for harmed in (curve(0, 8), curve(0, 4, 4, 8), curve(0, 4, 8, loss=0.50002)):
        assert len(curve_problems(harmed, whole, polled=harmed)) == 1
    assert len(curve_problems(whole, whole, polled=curve(0, 4, 8, loss=0.6))) == 1
