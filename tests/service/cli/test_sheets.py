import json

import pandas as pd

from tests.policies import policies


def test_every_command_reads_the_sheet_that_it_is_given(run, server):
    rows = policies(300)[["age", "colour", "start", "lapsed"]]
    with pd.ExcelWriter("book.xlsx") as book:
        for title, part in {"Old": rows[:20], "2024": rows[20:260], "New": rows[260:]}.items():
            part.to_excel(book, sheet_name=title, index=False)
    rows[260:].to_json("new.jsonl", orient="records", lines=True, date_format="iso")

    train = "train book.xlsx --sheet 2024 --label lapsed --test-rows 30 --json --server"
    job = json.loads(run(train, server.url).out)
    assert json.loads(run("report --json", job["id"]).out)["rows"] == 30
    assert json.loads(run("evaluate model.npz book.xlsx --sheet New --json").out)["rows"] == 40
    predicted = run("predict model.npz book.xlsx --sheet new").out
    assert predicted == run("predict model.npz new.jsonl").out
    run("score --sheet -1", job["id"], "book.xlsx")
    assert len(pd.read_csv("predictions.csv")) == 40
