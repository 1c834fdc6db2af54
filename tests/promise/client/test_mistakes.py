"""Whatever a caller gets wrong, the client names it in its own error, before it sends anything."""

import numpy as np
import pytest

from promise import Client, InputError
from tests.loopback import closed_port

MISTAKES = {
    "name": lambda client: client.add_dataset("a b", "rows.csv"),
    "simulate.rows": lambda client: client.add_dataset("a", simulate={}),
    "simulate": lambda client: client.add_dataset("a", simulate=5),
    "lable": lambda client: client.upload_dataset("a", __file__, lable="y"),
    "label": lambda client: client.upload_dataset("a", __file__, label=["y"]),
    "dataset": lambda client: client.submit(None),
    "features.kind": lambda client: client.submit("a", features={"kind": "cubic"}),
    "optimizer": lambda client: client.submit("a", optimizer=3),
    "l2": lambda client: client.submit("a", l2=float("nan")),
    "epochs": lambda client: client.resume("a", epochs="many"),
    "sort": lambda client: list(client.jobs(sort="best")),
    "rows": lambda client: client.predict("a", []),
    "rows.0": lambda client: client.predict("a", np.ones(3)),
    "keep": lambda client: client.score("a", "rows.csv", keep=1.5),
    "format": lambda client: client.upload_scoring("a", __file__, format="xlsx"),
}


@pytest.mark.parametrize("field", MISTAKES)
def test_a_mistake_is_one_line_about_its_field(field):
    with closed_port() as port, pytest.raises(InputError) as refused:
        MISTAKES[field](Client(f"127.0.0.1:{port}"))
    assert refused.value.field == field
    assert str(refused.value).startswith(f"{field}: ")
    for jargon in ("\n", "pydantic", "Spec", "type="):
        assert jargon not in str(refused.value)
    assert refused.value.__context__ is None
