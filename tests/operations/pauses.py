"""Loaded into a test server's processes: a worker pauses once in each stage of a job.

It has done its work but not replied, so the stage cannot end until the test kills something.
The sample is shrunk too, so that a small table streams.
"""

import os
import time
from collections import Counter
from pathlib import Path

FINAL_FIT = "final fit"
# These pause after some steps, so that there is a checkpoint to go on from.
_ANSWERS_BEFORE_PAUSE = {"boosting trees": 12, "refitting the leaves": 30, FINAL_FIT: 12}


def environment(folder):
    """For the server. It pauses while `folder / "paused"` exists, and names the stage there."""
    (folder / "sitecustomize.py").write_text(
        f"from tests.operations import pauses\npauses.install({str(folder)!r})\n"
    )
    return {"PYTHONPATH": os.pathsep.join([str(folder), str(Path(__file__).parents[2])])}


def install(folder):
    from promise.learning import forests, frequency_search, leaf_refit, sample, streaming
    from service.jobs.recorder import JobRecorder
    from workers.cluster.actor import Actor

    sample._SAMPLE_ROWS, streaming._FIRST_ROWS, forests._ROWS_A_LEAF = 1500, 2000, 1000
    forests._MOST_LEAF_VALUES, leaf_refit._LEAST_BATCH, leaf_refit._RIDGE = 3000, 512, 10.0
    frequency_search._EVOLUTION = frequency_search._EVOLUTION._replace(population=128, rounds=3)
    current, paused, answers = Path(folder, "stage"), Path(folder, "paused"), Counter()

    def after(owner, name, action):
        def method(self, argument, original=getattr(owner, name)):  # noqa: B008
            result = original(self, argument)
            action(argument)
            return result

        setattr(owner, name, method)

    def note(stage):
        current.with_suffix(".new").write_text(stage)
        current.with_suffix(".new").replace(current)

    def pause(_):
        if not paused.exists():
            return
        stage = current.read_text()
        answers[stage] += 1
        if answers[stage] > _ANSWERS_BEFORE_PAUSE.get(stage, 0):
            try:
                (paused / stage).symlink_to(str(os.getpid()))
            except FileExistsError:
                return
            time.sleep(600)

    after(JobRecorder, "preparing", lambda pilot: note(pilot.stage))
    after(JobRecorder, "planned", lambda _: note(FINAL_FIT))
    after(Actor, "compute", pause)
