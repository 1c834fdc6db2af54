from itertools import islice

import numpy as np
import pytest
from scipy import sparse

from promise.rows.blocks import Inputs
from workers.scoring.journal import journaled


@pytest.fixture
def blocks():
    return [Inputs(x) for x in np.random.default_rng(0).normal(size=(6, 5, 3))]


def run(path, blocks, margins=lambda x: x.sum(axis=1), most=None):
    """How many blocks had to be worked on. The margins must be right either way."""
    asked = []

    def find(blocks):
        for block in blocks:
            asked.append(block)
            yield margins(block.x)

    found = list(islice(journaled(path, find, iter(blocks)), most))
    assert np.array_equal(found, [margins(block.x) for block in blocks[:most]])
    return len(asked)


@pytest.mark.parametrize("margins", [lambda x: x.sum(axis=1), lambda x: 2 * x])
def test_only_what_is_missing_is_worked_on(tmp_path, blocks, margins):
    counts = [run(tmp_path / "journal", blocks, margins, most) for most in (2, None, None)]
    assert counts == [2, 4, 0]


def test_a_journal_that_is_cut_or_damaged_anywhere_is_good_up_to_there(tmp_path, blocks):
    path = tmp_path / "journal"
    run(path, blocks)
    whole = path.read_bytes()
    for place in range(0, len(whole), 7):
        for flawed in (whole[:place], whole[:place] + b"\xff" * 4 + whole[place + 4 :]):
            path.write_bytes(flawed)
            assert run(path, blocks) == 6 - place // (len(whole) // 6)
            assert path.read_bytes() == whole


def test_rows_that_changed_are_worked_on_again(tmp_path, blocks):
    blocks = [Inputs(sparse.csr_array(block.x)) for block in blocks]
    run(tmp_path / "journal", blocks)
    blocks[4].x.data[0] += 1
    assert run(tmp_path / "journal", blocks) == 2
    blocks[3] = Inputs(blocks[3].x, np.ones(5))
    assert run(tmp_path / "journal", blocks) == 3
