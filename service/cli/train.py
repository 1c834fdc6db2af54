"""`promise train`: its flags, and the requests they make."""

import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args

import typer

import promise
from promise.contract import kinds
from promise.contract.errors import InputError
from service.cli.jobs import follow
from service.cli.options import AsJson, Sheet, check_output, flag, given
from service.cli.output import note, print_json, print_result, say, warn
from service.cli.remote import import_file
from service.cli.report_text import short_form, unless_it_fails

if TYPE_CHECKING:
    from promise.contract.records import Job

IMPORT_FLAGS = (
    *("format", "sheet", "header", "decimal", "encoding", "label", "weight", "drop"),
    *("exposure", "offset", "categorical", "text", "positive", "day_first"),
    *("test_fraction", "test_rows", "test_source", "group", "time"),
)
# Each flag's place in the job request.
JOB_FLAGS = {
    **{
        name: name
        for name in (
            *("name", "preset", "loss", "power", "l2", "class_weight", "intercept", "scaling"),
            *(
                "l1",
                "quantiles",
                "monotone",
                "epochs",
                "tolerance",
                "max_seconds",
                "seed",
                "priority",
                "costs",
            ),
        )
    },
    "features": "features.count",
    "feature_kind": "features.kind",
    "regions": "features.regions",
    "bandwidth": "features.bandwidth",
    "optimizer": "optimizer.kind",
    **{name: f"optimizer.{name}" for name in ("batch_size", "learning_rate", "average")},
    "preconditioner": "preconditioner.kind",
    **{
        name: f"preconditioner.{name}"
        for name in ("rank", "rho", "hessian_batch_size", "update_every")
    },
}
_FLAG_OF_FIELD = {field: flag(name) for name, field in JOB_FLAGS.items()} | {
    name: flag(name) for name in (*IMPORT_FLAGS, "dataset")
}


def _option(metavar: str | None, description: str) -> Any:
    return typer.Option(None, metavar=metavar, help=description)


def _kind(table: Any, description: str = "") -> Any:
    *others, last = get_args(table)
    return _option("KIND", f"{', '.join(others)} or {last}. {description}".strip())


def train(
    context: typer.Context,
    file: Annotated[
        str | None, typer.Argument(metavar="FILE", help="A file, folder, glob or URL.")
    ] = None,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="MODEL", help="Where to write the model.")
    ] = Path("model.npz"),
    as_json: AsJson = False,
    server: str | None = _option("URL", "Train on this server, not in this process."),
    dataset: str | None = _option(
        "NAME", "A dataset on the server, or the name to give FILE there."
    ),
    workers: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="N", help="Processes for a large local job. Default: all cores."
        ),
    ] = None,
    name: str | None = _option("TEXT", "The job's name."),
    priority: int | None = _option("N", "On a server, a higher one starts sooner. Default: 0."),
    label: str | None = _option("COLUMN", "The column to predict, by name or zero-based index."),
    weight: str | None = _option("COLUMN", "The column of row weights."),
    exposure: str | None = _option("COLUMN", "The exposure for counts, such as time at risk."),
    offset: str | None = _option("COLUMN", "A column added to the raw score (an init_score)."),
    drop: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="Leave a column out; repeat, or write a,b."),
    ] = None,
    categorical: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="Treat a column as categorical; repeatable."),
    ] = None,
    text: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="Learn from a column's words; repeatable."),
    ] = None,
    positive: str | None = _option("LABEL", "The positive class; the rest are negative."),
    day_first: bool | None = _option(None, "Whether 03/04/2020 is in April, if that is unclear."),
    format: str | None = _option(
        "KIND", "csv, tsv, text, libsvm, parquet, xlsx, jsonl, npy, npz or zarr."
    ),
    sheet: Sheet = None,
    header: bool | None = _option(None, "Whether there is a header row. Default: detected."),
    decimal: str | None = _option("MARK", "The decimal mark, '.' or ','. Default: detected."),
    encoding: str | None = _option("NAME", "The code page of non-Unicode text, such as cp1251."),
    test_fraction: float | None = _option("X", "The share of rows to test on. Default: 0.1."),
    test_rows: int | None = _option("N", "Test on the file's last N rows."),
    test_source: str | None = _option("FILE", "Test on the rows of another file."),
    group: str | None = _option(
        "COLUMN", "Test and validate on unseen groups, such as patients. Not an input."
    ),
    time: str | None = _option("COLUMN", "Test and validate on the latest rows by this column."),
    preset: str | None = _option("KIND", "The set of defaults: auto or paper."),
    loss: str | None = _kind(kinds.LossKind, "Default: inferred from the labels."),
    power: float | None = _option("X", "Tweedie variance power, from 1 to 2. Default: 1.5."),
    l2: str | None = _option("X", "The L2 penalty. X,Y,... or auto tunes it on a validation set."),
    l1: str | None = _option("X", "The L1 penalty, which drops columns. X,Y,... or auto tunes it."),
    class_weight: str | None = _option("TEXT", "balanced, or LABEL=FACTOR,LABEL=FACTOR."),
    costs: str | None = _option(
        "TEXT", "false_negative=X,false_positive=Y. Validation rows then choose a threshold."
    ),
    quantiles: str | None = _option("X,Y", "Also predict these quantiles, such as 0.1,0.5,0.9."),
    monotone: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN=+", help="Predictions only rise (+) or fall (-); repeatable."),
    ] = None,
    intercept: bool | None = _option(None, "Fit an intercept."),
    scaling: str | None = _kind(kinds.ScalingKind),
    features: str | None = _option(
        "KIND|N",
        "linear (default), learned (boosted trees plus Fourier features), trees, fourier or relu. "
        "A number means that many random Fourier features.",
    ),
    feature_kind: str | None = _kind(kinds.FeatureKind, "For use with --features N."),
    regions: int | None = _option("N", "Row partitions, each with its own learned features."),
    bandwidth: float | None = _option("X", "The width of the Fourier features' kernel."),
    optimizer: str | None = _kind(kinds.OptimizerKind),
    batch_size: int | None = _option("N", "Rows in each step."),
    learning_rate: float | None = _option("X", "A fixed learning rate. Default: estimated."),
    average: bool | None = _option(None, "Average the weights over recent steps."),
    preconditioner: str | None = _kind(kinds.PreconditionerKind),
    rank: int | None = _option("N", "The preconditioner's rank."),
    rho: float | None = _option("X", "The preconditioner's regularisation."),
    hessian_batch_size: int | None = _option("N", "Rows sampled to estimate the Hessian."),
    update_every: int | None = _option("N", "Steps between preconditioner builds; 0 builds once."),
    epochs: int | None = _option("N", "Epochs to run. Default: until converged, at most 100."),
    tolerance: float | None = _option("X", "Stop when the scaled gradient norm is this small."),
    max_seconds: float | None = _option("X", "A time limit. The model so far is kept."),
    seed: int | None = _option("N", "Seeds the features and the order of rows. Default: 0."),
) -> None:
    """Train a model on a file. No server is needed.

    \b
    Examples:
      promise train events.csv --features learned
      promise train houses.csv --label price --loss squared -o houses.npz
      promise train HIGGS.csv.gz --test-rows 500000 --features 10000 --epochs 3
      promise train events.csv --server http://127.0.0.1:8000
    """
    from promise.contract.datasets import DatasetSpec, ImportOptions
    from promise.contract.jobs import JobSpec
    from promise.contract.validation import validated

    options = _import_options(context.params)
    if file is None and (dataset is None or options):
        raise InputError("Give a FILE to read, or only --dataset to use one that a server has.")
    request = {"dataset": dataset or _dataset_name(file or ""), **_job_fields(context.params)}
    validated(ImportOptions, options, _FLAG_OF_FIELD)
    spec = validated(JobSpec, request, _FLAG_OF_FIELD)
    request = spec.model_dump(mode="json", exclude_unset=True)
    check_output(output, [file, test_source])
    if output.suffix.lower() == ".onnx":
        raise InputError("--output: train into an .npz file; `promise export` makes ONNX of that.")

    from promise.planning.checks import check

    with _pointing_to_flags():
        check(spec)
        if file is None or server or dataset:
            if workers:
                raise InputError("--workers is for local jobs; a server has its own.")
            with promise.Client(server) as client:
                job = _train_on_server(client, file, options, request, as_json)
                client.download_model(job, output, format="npz")
                split = None
                with suppress(promise.PromiseError):  # The model is saved, whatever happens here.
                    record = client.dataset(spec.dataset)
                    split = record.split if record.test_rows else None
                report = None if as_json else unless_it_fails(lambda: client.report(job))
        else:
            from service.cli.local_import import imported

            with imported(DatasetSpec(name=spec.dataset, source=file, **options)) as store:
                from service.cli.local_job import run_local_job

                job, report = run_local_job(store, spec, output, workers, not as_json)
                split = store.split if store.rows("test") else None
    if split:
        note(split.describe())
    if as_json:
        print_json(job)
    else:
        for choice in job.choices:
            note(choice)
        print_result(job)
    (note if as_json else say)(f"Model: {output}")
    for line in ["", *short_form(report)] if report else ():
        say(line)


@contextmanager
def _pointing_to_flags() -> Iterator[None]:
    """Errors speak of a request's fields, which have other names here."""
    try:
        yield
    except promise.PromiseError as error:
        if error.field in _FLAG_OF_FIELD and error.field not in ("dataset", "name"):
            error.message += f" (The flag is {_FLAG_OF_FIELD[error.field]}.)"
        raise


def _train_on_server(
    client: "promise.Client",
    file: str | None,
    options: dict[str, Any],
    request: dict[str, Any],
    as_json: bool,
) -> "Job":
    if file is not None:
        import_file(client, request["dataset"], file, options)
        warn(client.wait_for_dataset(request["dataset"], progress=True).warnings)
    job = client.submit(**request)
    note(f"Job {job.id}: {client.url}/#/jobs/{job.id}")
    return follow(client, job.id, as_json)


def _import_options(values: dict[str, Any]) -> dict[str, Any]:
    """Columns stay text, since one may be called `3`."""
    options = {name: values[name] for name in IMPORT_FLAGS}
    return given(
        **options | {name: list(values[name] or ()) for name in ("drop", "categorical", "text")}
    )


def _job_fields(values: dict[str, Any]) -> dict[str, Any]:
    values, fields = dict(values), dict[str, Any]()
    if values["features"] in get_args(kinds.FeatureKind) and not values["feature_kind"]:
        values["feature_kind"], values["features"] = values["features"], None
    elif values["features"] and not re.fullmatch(r"\s*[-+]?[0-9_]+\s*", values["features"]):
        names = ", ".join(get_args(kinds.FeatureKind))
        raise InputError(
            f"--features: give a number, or in place of --feature-kind one of {names}."
        )
    for penalty in ("l1", "l2"):
        if values[penalty] and "," in values[penalty]:
            values[penalty] = values[penalty].split(",")
    values["monotone"] = _signs(values["monotone"]) if values["monotone"] else None
    if values["quantiles"]:
        values["quantiles"] = values["quantiles"].split(",")
    if values["class_weight"] and "=" in values["class_weight"]:
        # A label may hold commas, but a factor cannot.
        pairs = re.findall(r"(.*?)=([^=,]*)(?:,|$)", values["class_weight"])
        values["class_weight"] = dict(pairs)
    if values["costs"] is not None:
        costs = [part.partition("=") for part in values["costs"].split(",")]
        if not all(sign for _, sign, _ in costs):
            raise InputError("--costs: write them as false_negative=5,false_positive=1.")
        values["costs"] = {name.strip().replace("-", "_"): cost for name, _, cost in costs}
    for name, path in JOB_FLAGS.items():
        if values[name] is not None:
            group, _, field = path.rpartition(".")
            (fields.setdefault(group, {}) if group else fields)[field] = values[name]
    if "features" in fields:
        fields["features"].setdefault("kind", "fourier" if values["regions"] is None else "learned")
    return fields


def _signs(flags: list[str]) -> dict[str, str]:
    """A column's name may hold commas and equals signs."""
    signs: dict[str, str] = {}
    for text in flags:
        pairs = list(re.finditer(r"\s*(.+?)=\s*([-+]1?|[01])\s*(?:,|$)", text))
        if not pairs or "".join(pair[0] for pair in pairs) != text:
            raise InputError(f"--monotone: write COLUMN=+ or COLUMN=-, not {text!r}.")
        for name, sign in (pair.groups() for pair in pairs):
            if signs.setdefault(name, sign) != sign:
                raise InputError(f"--monotone: {name!r} is given twice, with different signs.")
    return signs


def _dataset_name(file: str) -> str:
    """Recognisable, and unlike the name of any dataset that a server already has."""
    stem = Path(file.partition("?")[0]).name.partition(".")[0]
    words = re.findall("[A-Za-z0-9]+", stem)
    return f"{'-'.join(words)[:60] or 'data'}-{secrets.token_hex(3)}"
