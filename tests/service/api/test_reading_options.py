"""How a column is named, and a file read, over HTTP."""

import pytest

import promise
from tests.service.api.support import TOKEN

YEARS = "5,0,y\n" + "".join(f"{n},{n % 2},{n % 3}\n" for n in range(30))
DAYS = "day,town,y\n" + "".join(
    f"2024-{month:02}-01,{town},{month + 100 * (town == 'Омск')}\n"
    for month in range(1, 13)
    for town in ("Омск", "Тула")
)


@pytest.fixture
def client(server):
    with promise.Client(server.url, token=TOKEN) as client:
        yield client


def test_a_name_of_digits_wins_over_a_position(server, client):
    server.http.put("/v1/datasets/years?header=true&label=0&drop=2", content=YEARS)
    client.wait_for_dataset("years")
    roles = {column.name: column.role for column in client.columns("years")}
    assert roles == {"5": "input", "0": "label", "y": "dropped"}


def test_scorings_and_predict_take_the_options_that_their_errors_name(server, client, tmp_path):
    server.http.put("/v1/datasets/days", content=DAYS.encode())
    job = client.wait(client.submit("days", loss="squared", epochs=5))
    (expected,) = client.predict(job, [["2024-02-01", "Омск"]]).predictions
    with pytest.raises(promise.InputError, match="`day_first`"):
        client.predict(job, [["01/02/2024", "Омск"]])
    assert client.predict(job, [["01/02/2024", "Омск"]], day_first=True).predictions == [expected]
    assert client.model(job).predict([["01/02/2024", "Омск"]], day_first=True) == [expected]

    (path := tmp_path / "new.csv").write_bytes("7,01/02/2024,Омск\n".encode("cp1251"))
    options = {"day_first": True, "encoding": "cp1251", "header": False, "keep": [0], "drop": [0]}
    scoring = client.wait_for_scoring(client.upload_scoring(job, path, **options))
    client.download_scoring(scoring, path)
    assert list(map(float, path.read_text().split()[1].split(","))) == pytest.approx([7, expected])
