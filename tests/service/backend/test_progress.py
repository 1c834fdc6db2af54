"""One bar and one estimate for a whole job, on a simulated clock and on a real server."""

from types import SimpleNamespace

import numpy as np
import pytest

from promise.client.terminal import ProgressDisplay
from promise.contract.records import Job, Pilot
from service.jobs import recorder
from service.jobs.forecast import Forecast
from service.storage.tables import now
from tests.live_server import wait_for

CONVERGING = SimpleNamespace(epochs=100, tolerance=1e-4, max_seconds=None)
FIVE_EPOCHS = SimpleNamespace(epochs=5, tolerance=0, max_seconds=None)


def new_job(**fields):
    return Job(
        **{"id": "a", "status": "running", "progress": 0, "spec": {}, "created_at": now()} | fields
    )


@pytest.mark.parametrize("plan", [CONVERGING, FIVE_EPOCHS])
@pytest.mark.parametrize("guesses", [(0.7, 0.7), (0.85, 0.6), (0.6, 0.8)])
def test_the_bar_and_the_estimate_follow_the_time(plan, guesses):
    """The search takes 70 s and five epochs take 30 s, whatever the search had guessed."""
    forecast, seen = Forecast(new_job(), None), {}
    for second in range(71):
        forecast.search_share = guesses[second > 35]
        seen[second] = forecast.searching(second / 70, second)
    for second in range(70, 100):
        seen[second] = forecast.training(plan, (second - 70) / 6, second)
    bar = [progress for progress, _ in seen.values()]
    assert (np.diff(bar) > 0).all()
    assert bar == pytest.approx(np.arange(100) / 100, abs=0.17)
    for second in range(20, 80):
        assert 0.5 <= seen[second][1] / (100 - second) <= 2, second


def test_the_first_steps_preconditioner_is_left_out_of_the_pace():
    forecast = Forecast(new_job(), None)
    forecast.training(FIVE_EPOCHS, 0, 3)
    assert forecast.training(FIVE_EPOCHS, 0.1, 23, built=19)[1] == pytest.approx(49)
    assert forecast.training(FIVE_EPOCHS, 0.2, 24)[1] == pytest.approx(48)


def test_a_resumed_search_holds_its_place_and_keeps_to_its_time_limit():
    pilot = Pilot(stage="boosting trees", progress=0.5)
    job = new_job(progress=0.3, seconds=40, pilot=pilot, spec={"max_seconds": 60})
    forecast = Forecast(job, None)
    assert forecast.searching(0.1, 41) == (0.3, 19)
    assert forecast.searching(0.6, 50) == (pytest.approx(0.36), 10)


def test_the_seconds_go_on_from_the_record_during_a_long_step(monkeypatch):
    class Recorder(recorder.JobRecorder):
        def write(self, fields):
            written.append(fields["seconds"])

    monkeypatch.setattr(recorder, "TICK_SECONDS", 0.01)
    written = []
    with Recorder(new_job(seconds=500)).timing():
        wait_for(lambda: len(written) > 2)
    assert 500 < written[0] < written[1] < written[2]


def test_the_terminal_gives_both_times_and_marks_a_limit(capsys):
    converging = new_job(progress=0.3, seconds=65, seconds_left=150, resolved={"tolerance": 1e-4})
    searched = converging.model_copy(update={"pilot": Pilot(stage="tuning", progress=1)})
    for job in (converging, searched):
        with ProgressDisplay("Training") as display:
            display.show_job(job)
    assert capsys.readouterr().err.splitlines() == [
        "Training: 30% running, 0:01:05 so far, at most 0:02:30 left",
        "Training: 30% tuning, 0:01:05 so far, 0:02:30 left",
    ]


def test_the_terminal_gives_the_trees_and_their_loss(capsys):
    curve = [{"trees": 0, "loss": 0.7}, {"trees": 1200, "loss": 0.5}, {"trees": 1300, "loss": 0.6}]
    pilot = Pilot(stage="boosting trees", progress=0.3, boosting=curve)
    with ProgressDisplay("Training") as display:
        display.show_job(new_job(progress=0.3, pilot=pilot))
    assert "boosting trees, validation loss 0.5 at 1,200 trees" in capsys.readouterr().err
