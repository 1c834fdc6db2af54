import errno
import gzip
import os
import resource
import shutil
import threading
import tracemalloc

import numpy as np
import pytest
from scipy.stats import spearmanr

from promise import InputError, PromiseError
from promise.contract.datasets import DatasetSpec, ImportOptions, Simulation
from promise.contract.jobs import FeatureSpec, TrainingSpec
from tests.promise.problems import train
from tests.real_data import real_file
from tests.workers.tables import as_table, assert_holds, events, stored, text
from workers.importing.importer import import_dataset
from workers.importing.simulator import simulate
from workers.importing.split import split_sizes


def numbered(rows):
    """Sorted by label, with each row's number as its one input."""
    return "".join(f"{int(2 * n >= rows)},{n}\n" for n in range(rows))


def files_under(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_fraction_is_a_random_split_of_exact_size_and_both_sides_are_shuffled(load, small_blocks):
    store = load(numbered(5000), test_fraction=0.2)
    training, testing = (stored(store, split).x[:, 0] for split in ("train", "test"))
    assert (len(training), len(testing)) == (4000, 1000)
    assert sorted([*training, *testing]) == list(range(5000))
    for split, numbers in (("train", training), ("test", testing)):
        assert abs(spearmanr(numbers, np.arange(len(numbers))).statistic) < 0.1
        assert 0.4 < store.read(split, 0).y.mean() < 0.6
    assert store.summary.mean == pytest.approx([training.mean(dtype=float)])
    assert store.summary.variance == pytest.approx([training.var(dtype=float)])


def test_test_rows_are_the_files_last(load):
    testing = stored(load(numbered(100), test_rows=30), "test").x[:, 0].tolist()
    assert sorted(testing) == list(range(70, 100)) != testing
    with pytest.raises(InputError, match="leaves none of the 100 rows"):
        load(numbered(100), test_rows=100)


def test_only_the_default_fraction_is_capped():
    assert split_sizes(ImportOptions(), 1000) == {"train": 900, "test": 100}
    assert split_sizes(ImportOptions(), 11_000_000)["test"] == 500_000
    assert split_sizes(ImportOptions(test_fraction=0.2), 11_000_000)["test"] == 2_200_000


def test_a_test_file_inside_the_training_folder_is_not_trained_on(load, tmp_path):
    folder, table = tmp_path / "data", events()
    folder.mkdir()
    (folder / "train.csv").write_text(text(table[:30]))
    (folder / "test.csv").write_text(text(table[30:], "\t"))
    store = load(folder, test_source=folder / "test.csv")
    assert_holds(store, table[:30])
    assert_holds(store, table[30:], "test")


def test_the_order_is_the_same_in_memory_spilled_and_split_again(load, monkeypatch):
    in_memory = as_table(load(numbered(3000)))
    monkeypatch.setattr("workers.importing.shuffle.BUFFER_BYTES", 1000)
    np.testing.assert_array_equal(as_table(load(numbered(3000))), in_memory)
    monkeypatch.setattr("workers.importing.shuffle.BUCKET_BYTES", 1700)
    np.testing.assert_array_equal(as_table(load(numbered(3000))), in_memory)


def test_memory_stays_far_below_the_size_of_the_data(load, tmp_path, monkeypatch):
    monkeypatch.setattr("workers.readers.table.BATCH_BYTES", 2**17)
    monkeypatch.setattr("workers.importing.shuffle.BUFFER_BYTES", 2**20)
    monkeypatch.setattr("workers.store.writer.CHUNK_BYTES", 2**18)
    monkeypatch.setattr("workers.importing.file_import.SAMPLE_VALUES", 2**15)
    table = np.random.default_rng(0).random((40_000, 100))
    np.save(tmp_path / "rows.npy", table)
    tracemalloc.start()
    try:
        load(tmp_path / "rows.npy")
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < table.nbytes / 4


def test_progress_rises_steadily_to_one(load, small_blocks):
    shares = []
    load(text(events(3000)), progress=shares.append)
    assert shares == sorted(shares) and shares[-1] == 1
    assert len({share for share in shares if share < 0.8}) > 5


@pytest.mark.parametrize("stop_at", [0.3, 0.9])
def test_an_interrupted_import_leaves_no_file_or_thread(load, tmp_path, small_blocks, stop_at):
    def interrupt(share):
        if share > stop_at:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        load(text(events(3000)), progress=interrupt)
    assert [path.name for path in files_under(tmp_path)] == ["input-0"]
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("import")]


def test_a_write_that_the_system_refuses_fails_clearly_and_harms_nothing(load, tmp_path):
    load(text(events()))
    (tmp_path / "large.csv").write_text(text(events(3000)))
    before, limits = files_under(tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, limits[1]))
    try:
        with pytest.raises(PromiseError, match="disk is full") as caught:
            load(tmp_path / "large.csv")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert caught.value.code == "disk_full"
    assert files_under(tmp_path) == before


def test_a_disk_that_fills_at_the_last_moment_leaves_no_store(load, tmp_path, monkeypatch):
    def fsync(descriptor):
        if (tmp_path / "stores/0/zarr.json").exists():
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(PromiseError, match="disk is full"):
        load(text(events()))
    assert not (tmp_path / "stores/0").exists()


def test_an_import_stops_before_the_disk_is_full(load, tmp_path, monkeypatch, small_blocks):
    monkeypatch.setattr("workers.limits.DISK_RESERVE_BYTES", shutil.disk_usage(tmp_path).total)
    with pytest.raises(PromiseError, match=r"too full.*scratch"):
        load(text(events(3000)))


def test_an_upload_is_read_in_place_of_the_source_but_a_test_file_is_confined(tmp_path):
    upload = tmp_path / "body"
    upload.write_text("label,x\n1,2\n0,3\n1,oops\n")
    arguments = {"scratch": tmp_path, "roots": [str(tmp_path / "root")], "upload": upload}
    with pytest.raises(InputError, match=r"^mine\.csv, line 4"):
        import_dataset(DatasetSpec(name="a", source="mine.csv"), str(tmp_path / "a"), **arguments)
    spec = DatasetSpec(name="a", source="mine.csv", test_source=str(upload))
    with pytest.raises(InputError, match="outside the data roots") as caught:
        import_dataset(spec, str(tmp_path / "a"), **arguments)
    assert caught.value.field == "test_source"


def test_a_destination_that_holds_anything_is_left_alone(load, tmp_path):
    store = load(text(events()))
    with pytest.raises(PromiseError, match="not empty"):
        import_dataset(DatasetSpec(name="a", source="absent"), store.url, scratch=tmp_path)
    assert_holds(store, events())


def test_a_single_class_is_warned_of_and_refused_by_a_logistic_job(load):
    store = load("label,x\n1,2\n1,3\n")
    assert store.warnings == ["Every row has the same label, '1'."]
    with pytest.raises(InputError, match=r"class|label"):
        train(TrainingSpec(loss="logistic"), store, schema=store.schema)


def assert_sorting_changes_nothing(load, lines, test_rows):
    spec, losses = TrainingSpec(epochs=3), []
    for training in (lines[:-test_rows], sorted(lines[:-test_rows], key=lambda line: line[0])):
        store = load("".join(training + lines[-test_rows:]), test_rows=test_rows)
        losses.append(train(spec, store, schema=store.schema).result.test_loss)
    assert losses[0] == pytest.approx(losses[1], abs=0.002) and losses[0] < 0.66
    return store


def test_higgs_sorted_by_label_trains_like_higgs_shuffled(load):
    with gzip.open(real_file("higgs-50k.csv.gz"), "rt") as file:
        assert_sorting_changes_nothing(load, file.readlines(), test_rows=5000)


def test_so_does_a_sorted_file_many_chunks_long(load, monkeypatch):
    monkeypatch.setattr("workers.importing.shuffle.BUFFER_BYTES", 100_000)
    monkeypatch.setattr("workers.store.writer.MAX_CHUNK_ROWS", 256)
    rows = next(simulate(Simulation(shape="susy", rows=16_000)))
    lines = text(np.column_stack([rows.y, rows.x]), header=False).splitlines(keepends=True)
    assert len(assert_sorting_changes_nothing(load, lines, 2000).chunk_sizes("train")) > 50


@pytest.mark.parametrize(("shape", "columns"), [("higgs", 28), ("susy", 18)])
def test_simulated_events_say_so_and_reward_random_features(tmp_path, shape, columns):
    spec = DatasetSpec(name="a", simulate=Simulation(shape=shape, rows=10_000))
    store = import_dataset(spec, str(tmp_path / "a"), scratch=tmp_path)
    assert store.simulated and store.schema.width == columns
    assert (store.rows("train"), store.rows("test")) == (9_000, 1_000)
    linear, fourier = (
        train(TrainingSpec(features=features, epochs=3), store).result.test_auc
        for features in (FeatureSpec(), FeatureSpec(kind="fourier", count=400))
    )
    assert 0.64 < linear < 0.75 and fourier > linear + 0.03


def test_simulation_follows_its_seed_and_refuses_options_for_files(tmp_path):
    first, again, other = (next(simulate(Simulation(rows=9, seed=seed))).x for seed in (1, 1, 2))
    assert (first == again).all() and (first != other).any()
    spec = DatasetSpec(name="a", simulate=Simulation(rows=9), label=0)
    with pytest.raises(InputError, match="`label` does not apply"):
        import_dataset(spec, str(tmp_path / "a"), scratch=tmp_path)
