"""The stage that chooses a table's target encodings and crosses, and fits them over all rows."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from promise.blas import OneBlasThread
from promise.columns.cells import listed
from promise.encoding.choosing import MOST_ONE_HOT_LEVELS, CategoryEncoding, one_hot_levels
from promise.encoding.cross_search import Findings, search_crosses
from promise.encoding.crosses import Cross, Key
from promise.encoding.recipes import Number, TargetEncoded
from promise.encoding.target_encoding import TableRequest, Targets, fit_tables
from promise.encoding.view import Encoding, Renumbered, level_shares
from promise.fitting.setup import Setup
from promise.freed_memory import release_freed_memory
from promise.learning.stage_runner import StageRunner
from promise.losses import LOSSES
from promise.plain_data import stored
from promise.rows.blocks import Array
from promise.rows.labels import MAX_NUMBERED_CLASSES
from promise.rows.source import RowSource
from promise.training.result_cache import ResultCache

# What all tables may take in each process, and what the sums of one task may.
TABLE_BYTES, SUMS_BYTES = 128 * 2**20, 128 * 2**20
_TASK_BYTES = 3 * SUMS_BYTES
# An id has this share of its rows beyond the levels that get a column.
_ID_TAIL = 0.02
# Two categories with fewer pairs of common levels than this are left to the trees.
_FEW_PAIRS = 150
# So few useless ids do no harm, and may yet matter together with a number.
_HARMLESS_IDS = 3
# Many classes get this many means in a table, as far as all tables' columns and values allow.
_FEWEST_CLASS_MEANS, _MOST_CLASS_MEANS, _CLASS_COLUMNS, _CLASS_VALUES = 4, 32, 256, 2**23
_PLAIN_PRIOR_ROWS = 20.0
_BAR_SHARE = 0.14
_SEARCH_TIME_SHARE, _FIT_TIME_SHARE = 0.05, 0.2


@stored("EncodingChoice")
@dataclass(frozen=True)
class _Choice:
    findings: Findings
    one_hot_levels: int
    targets: Targets
    counted: bool


def with_target_encodings(setup: Setup) -> Setup:
    """A job with no categories, or without the compact layout, stays as it is."""
    source, schema, recipes = setup.backend.source, setup.backend.schema, setup.schema.recipes or {}
    if not any(isinstance(recipe, TargetEncoded) for recipe in recipes.values()):
        return setup
    shares, encoding = level_shares(source, schema), setup.views[0]
    levels = {column: len(share) for column, share in shares.items() if len(share) > 1}
    cache = ResultCache(setup.checkpoints, setup.observer.warning)
    choice = kept = cache.get("encoding")
    if not kept and (not _may_gain(shares, bool(schema.times)) or _resumes_older_search(setup)):
        choice = _plain_choice(setup, levels)
        if max(levels.values(), default=0) <= one_hot_levels(levels.values()):
            return setup
    if setup.checkpoints and not (kept or _resumes_older_search(setup)):
        setup.checkpoints.drop_steps()  # Older releases trained so many levels as a linear job.
    assert isinstance(encoding, Encoding)
    views = [Renumbered(encoding.renumbered)]
    most = int(np.clip(setup.backend.executor_memory() / _TASK_BYTES, 1, 2**16))
    with OneBlasThread(), setup.backend.executors(views, _itself) as executors:
        checkpoints = setup.checkpoints and setup.checkpoints.beside("encoding")
        stages = StageRunner(
            replace(setup, checkpoints=checkpoints), lambda: executors()[:most], (0, _BAR_SHARE)
        )
        cache.put("encoding", choice := choice or _choose(setup, stages, levels))
        tables = _fit(setup, stages, choice)
    count, useless = len(choice.findings.categories), choice.findings.useless
    own = {table.inputs[0]: table for table in tables[:count]}
    categories = CategoryEncoding(choice.one_hot_levels, own, tables[count:], useless)
    encoding = Encoding.fit(source, schema, "compact", categories)
    release_freed_memory()
    _announce(setup, categories)
    crosses = tuple(cross.for_new_rows() for cross in categories.crosses)
    model = replace(encoding.schema, crosses=crosses)
    setup = replace(setup, prepared=_BAR_SHARE)
    return replace(setup, schema=model, views=(encoding, *setup.views[1:]), signs=model.signs)


def _itself(source: RowSource) -> RowSource:
    return source


def _may_gain(shares: Mapping[int, Array], has_time: bool) -> bool:
    """Whether there is more than trees learn from one-hot columns."""
    most = one_hot_levels(map(len, shares.values()))
    if any(np.sort(share)[:-most].sum() > _ID_TAIL for share in shares.values()):
        return True
    common = [np.exp(-share @ np.log(share)) for share in shares.values()] + [24.0] * has_time
    return math.prod(sorted(common)[-2:]) > _FEW_PAIRS


def _resumes_older_search(setup: Setup) -> bool:
    """Releases before the crosses kept no choice. Their results fit the plain encoding."""
    if not setup.checkpoints:
        return False
    folder = setup.checkpoints.folder
    found = {path.parent.name for path in folder.glob("searches/*/*.npz")} - {"encoding"}
    return bool(found & {"pilot", "trend"}) or (folder / "design.npz").exists()


def _plain_choice(setup: Setup, levels: Mapping[int, int]) -> _Choice:
    """Means for the categories with too many levels, and for the commonest classes."""
    schema, summary = setup.schema, setup.source.summary
    classes = len(schema.classes or ()) if schema.exposure is None else 0
    many = classes > 2 and (schema.has_word_labels or classes <= MAX_NUMBERED_CLASSES)
    order = np.argsort(np.negative(setup.backend.source.summary.label_weights), kind="stable")
    codes = np.equal.outer(range(len(summary.labels)), order[: _FEWEST_CLASS_MEANS * many])
    targets = Targets(classes <= 2 or not schema.has_word_labels, 1.0 * codes, schema.exposure)
    most = MOST_ONE_HOT_LEVELS if _resumes_older_search(setup) else one_hot_levels(levels.values())
    requests = tuple(
        TableRequest((Key(column, 0, 1, count),), _PLAIN_PRIOR_ROWS, count)
        for column, count in levels.items()
        if count > most
    )
    return _Choice(Findings(requests, (), ()), most, targets, counted=False)


def _choose(setup: Setup, stages: StageRunner, levels: dict[int, int]) -> _Choice:
    schema = setup.schema
    # By time, earlier periods have fewer rows behind them, so a count would only tell the date.
    counted = not setup.source.summary.policy.by_time
    numbers = [column for column, recipe, _ in schema.parts() if isinstance(recipe, Number)]
    task = partial(
        search_crosses,
        levels=levels,
        times=schema.times,
        # A cross's mean could go either way with a number in it.
        numbers=[column for column in numbers if column not in schema.monotone],
        targets=_targets(setup, _FEWEST_CLASS_MEANS),
        counted=counted,
        seconds=stages.seconds_each(_SEARCH_TIME_SHARE, 1),
    )
    (found,) = stages.run("searching crosses", {"crosses": task}, progress_share=0.5)
    useless = tuple(column for column in found.useless if levels[column] > MOST_ONE_HOT_LEVELS)
    if len(useless) <= _HARMLESS_IDS:
        useless = ()
    elif {column for column, recipe, _ in schema.parts() if recipe.width} == set(useless):
        useless = useless[1:]  # A matrix needs a column.
    levels = {column: count for column, count in levels.items() if column not in useless}
    most = one_hot_levels(levels.values())
    own = tuple(
        replace(request, capacity=count)
        for request in found.categories
        if (count := levels.get(request.keys[0].column, 0)) > most
    )
    means = min(
        _CLASS_COLUMNS // max(len(own) + len(found.crosses), 1),
        _CLASS_VALUES // max(sum(levels.values()), 1),
    )
    targets = _targets(setup, int(np.clip(means, _FEWEST_CLASS_MEANS, _MOST_CLASS_MEANS)))
    return _Choice(Findings(own, found.crosses, useless), most, targets, counted)


def _targets(setup: Setup, most: int) -> Targets:
    """The commonest classes have a mean each. The others have random codes across those means."""
    weights = setup.backend.source.summary.label_weights
    if len(weights) <= 2 or not LOSSES[str(setup.spec.loss)].classifies:
        return Targets(True, np.empty((0, 0)), setup.schema.exposure)
    most = min(most, len(weights))
    codes = np.random.default_rng(0).standard_normal((len(weights), most))
    codes /= np.linalg.norm(codes, axis=1, keepdims=True)
    codes[np.argsort(np.negative(weights), kind="stable")[:most]] = np.eye(most)
    return Targets(False, codes, None)


def _fit(setup: Setup, stages: StageRunner, choice: _Choice) -> tuple[Cross, ...]:
    cells, width = math.prod(setup.source.summary.policy.cell_shape), choice.targets.width
    most = SUMS_BYTES // (8 * cells * (1 + width))
    # The values, then the combination twice over, and its slots.
    room = TABLE_BYTES // (2 * (cells + 1) * (width + choice.counted) + 26)
    own = _within(choice.findings.categories, room * 2 // 3, most)
    room -= sum(request.capacity for request in own)
    groups = list(_grouped([*own, *_within(choice.findings.crosses, room, most)], most))
    seconds = stages.seconds_each(_FIT_TIME_SHARE, len(groups))
    fit = partial(fit_tables, targets=choice.targets, counted=choice.counted, seconds=seconds)
    tasks = {f"tables-{n}": partial(fit, requests=group) for n, group in enumerate(groups)}
    results = stages.run("encoding categories", tasks, progress_share=0.5)
    return tuple(cross for result in results for cross in result.crosses)


def _within(requests: Sequence[TableRequest], room: int, most: int) -> list[TableRequest]:
    """The small tables get what they ask for, and the others equal shares of the rest."""
    for done, asked in enumerate(sorted(request.capacity for request in requests)):
        if asked * (len(requests) - done) > room:
            most = min(most, room // (len(requests) - done))
            break
        room -= asked
    return [replace(request, capacity=min(request.capacity, most)) for request in requests]


def _grouped(requests: Sequence[TableRequest], most: int) -> Iterator[list[TableRequest]]:
    """The tables of a group share a pass over the rows."""
    group: list[TableRequest] = []
    for request in requests:
        if sum(other.capacity for other in group) + request.capacity > most:
            yield group
            group = []
        group.append(request)
    yield from [group] if group else []


def _announce(setup: Setup, categories: CategoryEncoding) -> None:
    name, crosses = setup.schema.name, categories.crosses
    if categories.useless:
        names = listed([name(column) for column in categories.useless], 10)
        setup.observer.chose(f"These ids tell nothing about the label, and are left out: {names}.")
    if crosses:
        setup.observer.chose(f"Crosses: {'; '.join(cross.name(name) for cross in crosses)}.")
    if dated := sorted({key.column for cross in crosses for key in cross.keys if key.is_date}):
        setup.observer.chose(
            f"Crosses with the date in {listed([name(column) for column in dated])} help only on "
            "the dates of the training rows. To predict later rows, import the dataset with a "
            "time column."
        )
