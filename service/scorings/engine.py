"""The process that runs one scoring. It reads and writes the rows; the workers predict."""

import time
from functools import partial
from typing import Any

from distributed import Client

from promise.contract.datasets import ImportOptions
from promise.contract.scorings import OutputOptions
from promise.files import atomic_write
from promise.model.fitted import load_model
from promise.model.outputs import Outputs, numbers_of
from promise.training.observer import Interrupted
from service.logs import configure_logging
from service.processes.engine import RowObserver, connect, ending_after
from service.scorings.folder import ScoringFolder, remove_tree
from service.settings import Settings
from service.storage.database import Database
from service.storage.home import Home
from service.storage.tables import ScoringRow, now
from workers.cluster.scheduler import Cluster
from workers.importing.predict_file import read_blocks
from workers.limits import require_space
from workers.scoring.dispatch import map_blocks
from workers.scoring.files import write_predictions
from workers.scoring.journal import journaled
from workers.sources.files import SourceFile, find_files

REPORT_SECONDS = 0.25


def run_scoring(settings: Settings, cluster: Cluster, scoring: ScoringRow) -> dict[str, Any]:
    """The fields that the scoring ends with, or its return to the queue."""
    configure_logging(f"scoring={scoring.id}")
    home = Home(settings)
    folder = ScoringFolder(home, scoring)
    recorder = _Recorder(Database(home.database), scoring, folder)
    client = None
    try:
        client = connect(cluster, recorder, outside=bool(settings.scheduler))
        with recorder.stall_reporter.noticing():
            found = _score(scoring, folder, settings, client, recorder)
        size = folder.result.stat().st_size
    except Exception as error:
        return ending_after(error, client)
    return {"status": "succeeded", "progress": 1.0, "file_bytes": size, **found}


def _score(
    scoring: ScoringRow,
    folder: ScoringFolder,
    settings: Settings,
    client: Client,
    recorder: "_Recorder",
) -> dict[str, Any]:
    remove_tree(folder.scratch)  # what an interrupted attempt left
    folder.scratch.mkdir()
    if scoring.location is None:
        files = [SourceFile(str(folder.upload), "The upload", folder.upload.stat().st_size)]
    else:
        files = find_files(scoring.location, settings.data_root)
    model = load_model(folder.model)
    # An earlier version may have queued this scoring, and it saved no options.
    options, wanted = (
        path.read_bytes() if path.exists() else b"{}" for path in (folder.options, folder.outputs)
    )
    outputs = Outputs(model, OutputOptions.model_validate_json(wanted))
    monitor = model.monitor()
    blocks = read_blocks(
        files,
        model.schema,
        keep=scoring.keep,
        scratch=folder.scratch,
        roots=settings.data_root,
        warn=recorder.warning,
        options=ImportOptions.model_validate_json(options),
        watch=monitor.add,
    )
    task = partial(numbers_of, outputs.options)
    on_workers = partial(map_blocks, task, folder.model, client=client, observer=recorder)
    find_numbers = partial(journaled, folder.journal, on_workers)
    with atomic_write(folder.result, staging=folder.scratch) as file:
        rows = write_predictions(
            outputs,
            blocks,
            find_numbers,
            file,
            scoring.format,
            scoring.keep,
            recorder.scored,
            recorder.warning,
        )
    for warning in monitor.warnings():
        recorder.warning(warning)
    if not monitor.has_profile:
        return {"rows": rows}
    drift = monitor.drift()
    with atomic_write(folder.drift, staging=folder.scratch) as file:
        file.write(drift.model_dump_json().encode())
    return {"rows": rows, "drifted": drift.drifted}


class _Recorder(RowObserver):
    def __init__(self, database: Database, scoring: ScoringRow, folder: ScoringFolder):
        super().__init__(partial(database.scorings.update, scoring.id), scoring)
        self._folder = folder
        self._rows_before = scoring.rows
        self._next_report = 0.0
        self._first: tuple[float, float] | None = None

    def scored(self, rows: int, share: float) -> None:
        if self.should_stop():
            raise Interrupted
        moment = time.monotonic()
        if moment < self._next_report:
            return
        self._next_report = moment + REPORT_SECONDS
        require_space(self._folder.path, 0, "scoring")
        if rows <= self._rows_before:
            return  # a resumed scoring is going over old ground
        began, first_share = self._first = self._first or (moment, share)
        gained = share - first_share
        left = (moment - began) * (1 - share) / gained if gained > 0 else None
        self.stall_reporter.advanced()
        self._update(rows=rows, progress=min(share, 0.99), seconds_left=left, advanced_at=now())
