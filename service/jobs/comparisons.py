"""Two jobs' models, compared on the test rows that they share."""

from collections.abc import Iterator
from pathlib import Path

from promise.contract.errors import InputError
from promise.encoding.view import Encoding
from promise.model.comparison import compare
from promise.model.fitted import Model, load_model
from promise.rows.blocks import Rows
from service.jobs.queue import JobQueue
from workers.reporting import as_judged
from workers.store.reader import Store

_USE_A_FILE = "Download both models, and give them and a labelled file to `promise compare`."


def comparable_files(queue: JobQueue, a: str, b: str) -> tuple[Path, Path, str]:
    """The two models, and the store of their test rows."""
    first, second = queue.get(a), queue.get(b)
    dataset = queue.database.datasets.find(id=first.dataset_id)
    cause = None
    if first.dataset_id != second.dataset_id:
        cause = "they were trained on different imports, and so have different test rows"
    elif dataset is None:
        cause = "their dataset has been deleted"
    elif dataset.test_rows == 0:
        cause = "their dataset has no test rows"
    if cause:
        message = f"Jobs {first.id} and {second.id} cannot be ranked, since {cause}. {_USE_A_FILE}"
        raise InputError(message, code="not_comparable")
    return queue.model_file(a), queue.model_file(b), queue.home.store(first.dataset_id)


def make_comparison(file_a: Path, file_b: Path, store_url: str) -> bytes:
    a, b, store = load_model(file_a), load_model(file_b), Store.open(store_url)

    def test_rows(model: Model) -> Iterator[Rows]:
        source = Encoding.of(model.schema, store, store.schema).applied_to(store)
        for chunk in range(len(source.chunk_sizes("test"))):
            yield as_judged(source.read("test", chunk), store.split)

    return compare(a, b, test_rows(a), test_rows(b)).model_dump_json().encode()
