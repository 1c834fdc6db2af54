from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from promise.rows import streaming
from promise.rows.blocks import Rows
from promise.rows.sampling import Batches, Order, sample

seeded = settings(max_examples=60, deadline=None, derandomize=True, database=None)
chunk_sizes = st.lists(st.integers(1, 9000), min_size=1, max_size=8)


@seeded
@given(sizes=chunk_sizes, steps=st.integers(1, 30), workers=st.integers(1, 7))
def test_an_epoch_visits_each_row_once_whatever_the_workers(sizes, steps, workers):
    rows, seen = sum(sizes), []
    batches = Batches(rows, -(-rows // steps))
    for index in range(len(batches)):
        batch = batches.select((5,), index)
        order = Order(sizes, batch.key)
        seen.append(order.row_numbers(batch.spans))
        parts = batch.divide(workers)
        shared = np.concatenate([order.row_numbers(part.spans) for part in parts])
        np.testing.assert_array_equal(shared, seen[-1])
        assert np.ptp([part.rows for part in parts]) <= 1
    np.testing.assert_array_equal(np.sort(np.concatenate(seen)), np.arange(rows))


@seeded
@given(sizes=chunk_sizes, spare=st.integers(0, 3) | st.integers(0, 9000))
def test_a_sample_has_distinct_rows(sizes, spare):
    size = max(1, sum(sizes) - spare)
    chosen = sample(sum(sizes), size, (1,))
    assert len(set(Order(sizes, chosen.key).row_numbers(chosen.spans))) == chosen.rows == size


def test_epochs_differ_and_a_batch_draws_on_several_chunks():
    def first_batch(key):
        return Order([5000] * 20, key).row_numbers(Batches(100_000, 10_000).select(key, 0).spans)

    assert len(set(first_batch((1,)) // 5000)) >= 4
    assert set(first_batch((1,))) != set(first_batch((2,)))


class Numbered:
    def __init__(self, chunks, size):
        self.sizes, self.reads = [size] * chunks, Counter()

    def chunk_sizes(self, split):
        return self.sizes

    def read(self, split, chunk):
        self.reads[chunk] += 1
        numbers = np.arange(self.sizes[0], dtype=float) + chunk * self.sizes[0]
        return Rows(numbers[:, None], numbers)


@pytest.mark.parametrize(("size", "batch_size"), [(9973, 8192), (9973, 500), (1000, 20_000)])
def test_a_stream_reads_each_chunk_once_an_epoch_with_no_room_to_spare(
    monkeypatch, size, batch_size
):
    monkeypatch.setattr(streaming, "CACHE_BYTES", 0)
    source = Numbered(600_000 // size, size)
    stream, order = streaming.RowStream(source, "train"), Order(source.sizes, (3,))
    batches = Batches(sum(source.sizes), batch_size)
    for index in range(len(batches)):
        batch = batches.select((3,), index)
        rows = np.concatenate([block.y for block in stream.blocks(batch)])
        np.testing.assert_array_equal(rows, order.row_numbers(batch.spans))
    stream.close()
    assert set(source.reads.values()) == {1}
