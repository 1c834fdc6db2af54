"""The commands that list and manage a server's datasets, jobs and scorings."""

from itertools import islice
from typing import TYPE_CHECKING, Annotated, Literal

import typer

import promise
from promise.client.terminal import metrics
from service.cli.options import AsJson, JobId, Server, given
from service.cli.output import note, print_json, print_result, print_table, say, warn

if TYPE_CHECKING:
    from promise.contract.records import Dataset, Job, Scoring


def datasets(server: Server = None, as_json: AsJson = False) -> None:
    """List the server's datasets, newest first.

    \b
    Example:
      promise datasets --json
    """
    with promise.Client(server) as client:
        found = list(client.datasets())
    if as_json:
        print_json(found)
    elif found:
        header = ("NAME", "STATUS", "TRAIN ROWS", "TEST ROWS", "COLUMNS", "NOTES")
        print_table(header, map(_dataset_row, found))
    else:
        note(f"No datasets yet. Add one with `promise train FILE --server {client.url}`.")


def jobs(
    limit: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Only the first N jobs.")
    ] = None,
    status: Annotated[
        str | None,
        typer.Option(metavar="KIND", help="queued, running, succeeded, failed or cancelled."),
    ] = None,
    dataset: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only this dataset's jobs.")
    ] = None,
    search: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Part of a name, id or dataset.")
    ] = None,
    sort: Annotated[
        str | None,
        typer.Option(metavar="KEY", help="created, name, status, seconds or test_loss."),
    ] = None,
    order: Annotated[str | None, typer.Option(metavar="WAY", help="asc or desc.")] = None,
    server: Server = None,
    as_json: AsJson = False,
) -> None:
    """List the server's jobs, newest first.

    Sorting by test_loss ranks jobs only among those with the same dataset and loss.

    \b
    Examples:
      promise jobs --limit 10
      promise jobs --dataset events --status succeeded --sort test_loss
    """
    filters = given(status=status, dataset=dataset, search=search)
    with promise.Client(server) as client:
        found = list(islice(client.jobs(**filters, **given(sort=sort, order=order)), limit))
    if as_json:
        print_json(found)
    elif found:
        header = ("ID", "STATUS", "PROGRESS", "TEST LOSS", "LOSS", "CREATED", "DATASET", "NAME")
        print_table(header, map(_job_row, found))
    elif filters:
        note("No matching jobs.")
    else:
        note(f"No jobs yet. Start one with `promise train FILE --server {client.url}`.")


def scorings(server: Server = None, as_json: AsJson = False) -> None:
    """List the server's scorings (batch predictions), newest first.

    \b
    Example:
      promise scorings --json
    """
    with promise.Client(server) as client:
        found = list(client.scorings())
    if as_json:
        print_json(found)
    elif found:
        header = ("ID", "STATUS", "PROGRESS", "ROWS", "JOB", "SOURCE", "NOTES")
        print_table(header, map(_scoring_row, found))
    else:
        note("No scorings yet. Start one with `promise score ID FILE`.")


def watch(job_id: JobId, server: Server = None, as_json: AsJson = False) -> None:
    """Follow a job until it ends.

    Exits with 0 only if the job succeeds. Ctrl-C leaves the job running.

    \b
    Example:
      promise watch ID --json
    """
    with promise.Client(server) as client:
        job = follow(client, job_id, as_json)
    (print_json if as_json else print_result)(job)


def cancel(job_id: JobId, server: Server = None, as_json: AsJson = False) -> None:
    """Stop a job, keeping its checkpoint.

    \b
    Example:
      promise cancel ID
    """
    with promise.Client(server) as client:
        job = client.cancel(job_id)
    if as_json:
        print_json(job)
    elif job.status in ("succeeded", "failed"):
        say(f"Job {job.id} had already {job.status}.")
    else:
        state = "is cancelled" if job.status == "cancelled" else "is stopping"
        say(f"Job {job.id} {state}. `promise resume {job.id}` continues it.")


def resume(
    job_id: JobId,
    epochs: Annotated[
        int | None, typer.Option(metavar="N", help="The new total number of epochs.")
    ] = None,
    server: Server = None,
    as_json: AsJson = False,
) -> None:
    """Continue a stopped job, or extend a finished one.

    \b
    Examples:
      promise resume ID
      promise resume ID --epochs 20
    """
    with promise.Client(server) as client:
        job = client.resume(job_id, epochs=epochs)
    if as_json:
        print_json(job)
    elif job.status == "succeeded":
        say(f"Job {job.id} has already succeeded. Give a higher --epochs to extend it.")
    else:
        say(f"Job {job.id} is {job.status}. `promise watch {job.id}` follows it.")


def delete(
    kind: Annotated[
        Literal["dataset", "job", "scoring"],
        typer.Argument(metavar="KIND", help="dataset, job or scoring."),
    ],
    names: Annotated[list[str], typer.Argument(metavar="NAME...", help="Their names or ids.")],
    server: Server = None,
) -> None:
    """Delete datasets, jobs or scorings from the server.

    A job must have ended; its curves and model are deleted too. Deleting a dataset keeps the
    models that were trained on it.

    \b
    Examples:
      promise delete job ID
      promise delete dataset events houses
    """
    with promise.Client(server) as client:
        remove = {
            "dataset": client.delete_dataset,
            "job": client.delete_job,
            "scoring": client.delete_scoring,
        }[kind]
        for name in names:
            remove(name)
            say(f"Deleted {kind} {name}.")


def follow(client: "promise.Client", job_id: str, as_json: bool) -> "Job":
    """Show progress until the job succeeds. With `as_json`, a job that does not is printed."""
    try:
        job = client.wait(job_id, progress=True)
    except KeyboardInterrupt:
        note(f"Job {job_id} is still running. `promise cancel {job_id}` stops it.")
        raise
    except promise.PromiseError as error:
        if as_json and error.code != "unreachable":
            print_json(client.job(job_id))
        raise
    warn(job.warnings)
    return job


def _dataset_row(dataset: "Dataset") -> list[str]:
    counts = (dataset.train_rows, dataset.test_rows, dataset.columns)
    notes = ["simulated"] if dataset.simulated else []
    notes += [dataset.error.message] if dataset.error else dataset.warnings
    return [
        dataset.name,
        f"importing {dataset.progress:.0%}" if dataset.status == "importing" else dataset.status,
        *("" if count is None else f"{count:,}" for count in counts),
        "; ".join(notes),
    ]


def _scoring_row(scoring: "Scoring") -> list[str]:
    return [
        scoring.id,
        scoring.status,
        f"{scoring.progress:.0%}",
        f"{scoring.rows:,}",
        scoring.job,
        scoring.source or "an upload",
        scoring.error.message if scoring.error else "; ".join(scoring.warnings),
    ]


def _job_row(job: "Job") -> list[str]:
    return [
        job.id,
        f"queued ({job.place})" if job.place else job.status,
        f"{job.progress:.0%}",
        metrics(job.result).get("test loss", "") if job.result else "",
        " ".join(str(v) for name in ("loss", "power") if (v := (job.resolved or {}).get(name))),
        f"{job.created_at.astimezone():%Y-%m-%d %H:%M}",
        job.spec["dataset"],
        job.spec.get("name") or "",
    ]
