"""Many classes, and counts with an exposure, by each way to predict, against scikit-learn."""

import csv
import io

import numpy as np
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression, PoissonRegressor

EXACT = {"scaling": "none", "tolerance": 1e-8, "l2": 0.01}
ROWS = 400
X = np.random.default_rng(0).normal(size=(ROWS, 2)).round(2)


def trained(client, path, header, *columns, spec=EXACT, **options):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header.split(","), *zip(*columns, strict=True)])
    client.upload_dataset(path.stem, path, test_fraction=0, **options)
    return client.wait(client.submit(path.stem, **spec))


def scored(client, job, path, **options):
    scoring = client.wait_for_scoring(client.upload_scoring(job, path, **options))
    client.download_scoring(scoring, output := path.with_suffix(".out"))
    return list(zip(*csv.reader(io.StringIO(output.read_text())), strict=True))


def test_many_classes(server, client, tmp_path):
    noisy = X @ [[1, 0, -1], [0, 1, 0]] + np.random.default_rng(1).gumbel(size=(ROWS, 3))
    y = np.array(["ash", "elm, red", "oak"])[noisy.argmax(axis=1)]
    job = trained(client, tmp_path / "trees.csv", "a,b,label", *X.T, y)
    exact = LogisticRegression(C=100 / ROWS, solver="newton-cg", tol=1e-10).fit(X, y)
    classes, probabilities = exact.classes_.tolist(), exact.predict_proba(X)

    reply = server.post(f"/v1/jobs/{job.id}/predict", rows=X.tolist())
    assert list(reply) == ["predictions", "probabilities", "classes"]
    assert (reply["classes"], reply["predictions"]) == (classes, exact.predict(X).tolist())
    assert_allclose(reply["probabilities"], probabilities, atol=1e-4)
    assert client.predict(job, X).model_dump(exclude_unset=True) == reply

    kept, predictions, *shares = scored(client, job, tmp_path / "trees.csv", keep=["label"])
    assert (kept, predictions) == (("label", *y), ("prediction", *exact.predict(X)))
    assert [cells[0] for cells in shares] == ["probability", *(f"probability_{c}" for c in classes)]
    found = np.array([cells[1:] for cells in shares], float).T
    assert_allclose(found, np.column_stack([probabilities.max(axis=1), probabilities]), atol=1e-4)


def test_a_count_is_its_mean_times_the_exposure(client, tmp_path):
    generator = np.random.default_rng(2)
    years = generator.uniform(0.1, 3, ROWS).round(2)
    y = generator.poisson(years * np.exp(X @ [0.5, -0.3]))
    path, columns = tmp_path / "claims.csv", (X[:, 0], years, X[:, 1])
    job = trained(client, path, "a,years,b,label", *columns, y, exposure="years")
    exact = PoissonRegressor(alpha=0.01 * ROWS / years.sum(), tol=1e-10)
    expected = years * exact.fit(X, y / years, sample_weight=years).predict(X)

    reply = client.predict(job, np.column_stack(columns))
    assert reply.probabilities is None
    assert_allclose(reply.predictions, expected, rtol=1e-3)
    [(name, *cells)] = scored(client, job, path)
    assert name == "prediction"
    assert_allclose(np.array(cells, float), expected, rtol=1e-3)


def test_an_unseen_category_and_a_gap_are_predicted_for_with_a_warning(client, tmp_path):
    colours = np.where(X[:, 0] > 0, "red", "blue")
    columns = (colours, X[:, 1], X.sum(axis=1))
    job = trained(client, tmp_path / "paints.csv", "colour,b,label", *columns, spec={})
    assert client.predict(job, [["red", float("nan")]]).warnings == []
    reply = client.predict(job, [["blue", 0], ["green", 0], ["red", 0]])
    assert reply.predictions == sorted(set(reply.predictions))
    assert "'green'" in reply.warnings[0]
