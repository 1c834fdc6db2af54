import pytest

import promise
from tests.service.api.support import TOKEN, refusal

TABLE = "ref,size,branch,note,seen,label\n" + "".join(
    f"r{n},{'' if n % 4 == 0 else n},{101 + (n % 5 == 0)},x,"
    f"0{1 + n % 2}/02/2024,{'ab'[n % 3 > 0]}\n"
    for n in range(60)
)


def test_every_column_of_the_source_is_described(server, tmp_path):
    (tmp_path / "table.csv").write_text(TABLE)
    options = {"categorical": [2], "drop": ["note"], "day_first": True, "positive": "a"}
    with promise.Client(str(server.http.base_url), token=TOKEN) as client:
        client.upload_dataset("shown", tmp_path / "table.csv", test_fraction=0, **options)
        assert client.wait_for_dataset("shown").classes == ["b", "a"]
        _, size, branch, _, seen, label = columns = list(client.columns("shown"))
    assert [(column.name, column.type, column.role) for column in columns] == [
        ("ref", "id", "ignored"),
        ("size", "number", "input"),
        ("branch", "category", "input"),
        ("note", "unknown", "dropped"),
        ("seen", "time", "input"),
        ("label", "category", "label"),
    ]
    assert (size.missing, size.mean, size.min, size.max) == pytest.approx((0.25, 30, 1, 59))
    assert (branch.histogram.labels, branch.histogram.shares) == (["101", "102"], [0.8, 0.2])
    assert (seen.min, seen.max) == (1_706_745_600, 1_706_832_000)
    assert label.histogram.shares == pytest.approx([2 / 3, 1 / 3])
    page = server.get("/v1/datasets/shown/columns", cursor=2, limit=3)
    assert page["columns"] == [column.model_dump() for column in columns[2:5]]
    assert (page["total"], page["next"]) == (6, "5")


def test_only_a_ready_dataset_has_columns(server):
    server.http.put("/v1/datasets/spoilt", content="a,b\n1,2\n")
    assert refusal(server.http.get("/v1/datasets/spoilt/columns"))[:2] == (409, "dataset_not_ready")
    assert refusal(server.http.get("/v1/datasets/absent/columns"))[0] == 404
