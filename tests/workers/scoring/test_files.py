import io
from functools import partial
from pathlib import Path

import pytest

from promise import load_model
from promise.contract.scorings import OutputOptions
from promise.model.outputs import Outputs
from workers.importing.predict_file import read_blocks
from workers.scoring.files import in_threads, write_predictions
from workers.sources.files import find_files


def test_progress_is_that_of_the_rows_scored_and_not_of_those_read(tmp_path):
    model, rows = load_model(Path(__file__).parents[2] / "formats/model-v1.npz"), 100_000
    (tmp_path / "rows.csv").write_text((",".join("1" * model.schema.inputs) + "\n") * rows)
    blocks = read_blocks(
        find_files(str(tmp_path / "rows.csv"), None), model.schema, scratch=tmp_path
    )
    shares = {}
    outputs = Outputs(model, OutputOptions())
    find_numbers = partial(in_threads, outputs.numbers, 1)
    write_predictions(outputs, blocks, find_numbers, io.BytesIO(), "csv", (), shares.__setitem__)
    assert len(shares) > 2
    assert list(shares.values()) == pytest.approx([done / rows for done in shares], abs=0.01)
