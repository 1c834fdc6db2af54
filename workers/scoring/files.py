"""Files of rows in, a file of predictions out, in flat memory."""

from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from typing import BinaryIO

import numpy as np
import pyarrow as pa

from promise.model.fitted import Model
from promise.rows.blocks import Array, Inputs
from workers.importing.background import ahead
from workers.importing.predict_file import Block
from workers.scoring.journal import Margins
from workers.scoring.output import CsvWriter, ParquetWriter, Writer, predictions_table

# A worker is shared with training jobs, whose steps wait while it is busy with a block.
MAX_BLOCK_ROWS = 2**15
_MAX_BLOCK_MARGINS = 2**19


def write_predictions(
    model: Model,
    blocks: Iterator[Block],
    find_margins: Margins,
    file: BinaryIO,
    format: str,
    keep: Sequence[int | str] = (),
    progress: Callable[[int, float], None] = lambda rows, share: None,
    warn: Callable[[str], None] = lambda message: None,
) -> int:
    """Write a row for each row of `blocks`, and return their number. `progress` may raise.

    `keep` names the kept columns of a file that has no rows.
    """
    writer: Writer = (
        CsvWriter(file, model.classes, warn) if format == "csv" else ParquetWriter(file)
    )
    height = min(MAX_BLOCK_ROWS, _MAX_BLOCK_MARGINS // len(model.classes or [0]))
    waiting: deque[tuple[dict[str, pa.Array], float]] = deque()
    rows = 0

    def pieces(blocks: Iterator[Block]) -> Iterator[Inputs]:
        share = 0.0
        for block in blocks:
            before, share = share, block.share_read
            x, offset = block.inputs
            for start in range(0, x.shape[0], height):
                part = slice(start, start + height)
                kept = {name: cells[part] for name, cells in block.kept.items()}
                waiting.append((kept, before + (share - before) * min(1, part.stop / x.shape[0])))
                yield Inputs(x[part], None if offset is None else offset[part])

    try:
        with closing(ahead(blocks)) as read, closing(find_margins(pieces(read))) as found:
            for margins in found:
                kept, share = waiting.popleft()
                writer.write(predictions_table(model, margins, kept))
                rows += len(margins)
                progress(rows, share)
        if not rows:
            no_margins = margins_of(model, Inputs(np.empty((0, model.schema.width))))
            no_cells = {str(name): pa.array([], pa.string()) for name in keep}
            writer.write(predictions_table(model, no_margins, no_cells))
    finally:
        writer.finish()
    return rows


def margins_of(model: Model, inputs: Inputs) -> Array:
    return model.margins(*inputs)


def in_threads(
    model: Model, threads: int, blocks: Iterator[Inputs]
) -> Generator[Array, None, None]:
    """Each block's margins, found in this process. The kernels release the GIL."""
    found: deque[Future[Array]] = deque()
    with ThreadPoolExecutor(threads, thread_name_prefix="predict") as pool:
        for block in blocks:
            found.append(pool.submit(margins_of, model, block))
            if len(found) > threads:
                yield found.popleft().result()
        while found:
            yield found.popleft().result()
