"""Files of rows in, a file of predictions out, in flat memory."""

from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from functools import partial
from typing import BinaryIO, TypeVar

import numpy as np
import pyarrow as pa

from promise.model.fitted import Model
from promise.model.outputs import Outputs
from promise.model.reasons import Cells, Encoded
from promise.rows.blocks import Array, Inputs
from workers.importing.background import ahead
from workers.importing.predict_file import Block
from workers.scoring.journal import Numbers
from workers.scoring.output import CsvWriter, ParquetWriter, Writer, predictions_table

# A worker is shared with training jobs, whose steps wait while it is busy with a block.
MAX_BLOCK_ROWS, _MAX_EXPLAINED_ROWS = 2**15, 2**12
_MAX_BLOCK_NUMBERS = 2**19

Piece = TypeVar("Piece")


def write_predictions(
    outputs: Outputs,
    blocks: Iterator[Block],
    find_numbers: Numbers,
    file: BinaryIO,
    format: str,
    keep: Sequence[int | str] = (),
    progress: Callable[[int, float], None] = lambda rows, share: None,
    warn: Callable[[str], None] = lambda message: None,
) -> int:
    """Write a row for each row of `blocks`, and return their number. `progress` may raise.

    `keep` names the kept columns of a file that has no rows.
    """
    model = outputs.model
    writer: Writer = (
        CsvWriter(file, model.classes, warn) if format == "csv" else ParquetWriter(file)
    )
    height = min(MAX_BLOCK_ROWS, _MAX_BLOCK_NUMBERS // outputs.width)
    if outputs.options.contributions or outputs.options.reasons:
        height = min(height, _MAX_EXPLAINED_ROWS)
    waiting: deque[tuple[dict[str, pa.Array], Cells, float]] = deque()
    rows = 0

    def pieces(blocks: Iterator[Block]) -> Iterator[Encoded]:
        share = 0.0
        for block in blocks:
            before, share = share, block.share_read
            encoded, count = Encoded(*block.inputs, block.offset_terms), block.inputs.x.shape[0]
            for start in range(0, count, height):
                part = slice(start, start + height)
                kept = {name: cells[part] for name, cells in block.kept.items()}
                reached = before + (share - before) * min(1, part.stop / count)
                waiting.append((kept, partial(block.cells, part), reached))
                yield encoded.at(part)

    try:
        with closing(ahead(blocks)) as read, closing(find_numbers(pieces(read))) as found:
            for numbers in found:
                kept, cells, share = waiting.popleft()
                writer.write(predictions_table(outputs, numbers, kept, cells))
                rows += len(numbers)
                progress(rows, share)
        if not rows:
            no_numbers = outputs.numbers(Encoded(np.empty((0, model.schema.width))))
            no_cells = pa.array([], pa.string())
            kept = dict.fromkeys(map(str, keep), no_cells)
            writer.write(predictions_table(outputs, no_numbers, kept, lambda _: no_cells))
    finally:
        writer.finish()
    return rows


def margins_of(model: Model, inputs: Inputs) -> Array:
    return model.margins(*inputs)


def in_threads(
    task: Callable[[Piece], Array], threads: int, blocks: Iterator[Piece]
) -> Generator[Array, None, None]:
    """Each block's result, found in this process. The kernels release the GIL."""
    found: deque[Future[Array]] = deque()
    with ThreadPoolExecutor(threads, thread_name_prefix="predict") as pool:
        for block in blocks:
            found.append(pool.submit(task, block))
            if len(found) > threads:
                yield found.popleft().result()
        while found:
            yield found.popleft().result()
