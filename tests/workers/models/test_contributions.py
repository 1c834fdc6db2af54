"""Contributions of every kind of model, against sums and integrals that use only its margins."""

import io
import json
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import roots_legendre

from promise import InputError, PromiseClassifier, PromiseRegressor, load_model
from promise.contract.scorings import OutputOptions
from promise.model.outputs import Outputs
from promise.oracle.weights import Weights
from tests.policies import policies
from tests.promise.trees.test_contributions import brute_force
from workers.importing.predict_file import read_blocks
from workers.scoring.files import in_threads, write_predictions
from workers.sources.files import find_files

FORMATS = Path(__file__).parents[2] / "formats"
FOURIER, RELU = ({"kind": kind, "count": 40} for kind in ("fourier", "relu"))
REGIONS = {"kind": "learned", "count": 16, "regions": 3}
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def unadjusted(model, x, outputs):
    """Before the rounding error is spread, which would hide a missing term."""
    blocks = [shares for _, shares in model.explainer.blocks(x, outputs)]
    return np.vstack([b.toarray() if sparse.issparse(b) else b for b in blocks])


def check_sums(model, rows):
    (x, offset), found = model.schema.inputs_of(rows), pd.DataFrame(model.contributions(rows))
    margins = model.margins(x, offset).reshape(len(found), -1)
    assert_allclose(found.sum(axis=1), margins.max(axis=1), atol=1e-9, rtol=0)
    outputs = margins.argmax(axis=1)
    total = model.explainer.base[outputs] + unadjusted(model, x, outputs).sum(axis=1)
    assert_allclose(total, model.margins(x).reshape(margins.shape).max(axis=1), atol=1e-4, rtol=0)
    return found


def by_input(model, shares):
    found = np.zeros((len(shares), model.schema.inputs))
    for column, inputs in enumerate(model.schema.sources):
        found[:, inputs] += shares[:, [column]] / len(inputs)
    return found


def integrated_gradients(model, x, outputs, points=1500):
    """By Gauss-Legendre quadrature, from the features' definition."""
    z, z0 = (model.scaling.apply(v) for v in (x, model.explainer.reference[None]))
    features, gradients = model.features, model.weights.coef[outputs]
    if not features.is_identity:
        start, end = (v @ features.frequencies + features.phases for v in (z0, z))
        nodes, weights = roots_legendre(points)
        t = start + (nodes[:, None, None] + 1) / 2 * (end - start)
        slopes = t > 0 if features.kind == "relu" else -np.sqrt(2 / features.count) * np.sin(t)
        own = np.arange(features.size) // features.count == features.locate(z)[:, None]
        gradients = (own * np.average(slopes, 0, weights) * gradients) @ features.frequencies.T
    return by_input(model, (z - z0) * gradients)


def shapley(model, worth, x, reference=None):
    """The matrix columns that have the same inputs are one player."""
    sources, found = model.schema.sources, np.zeros(x.shape)
    players = np.array([sources.index(inputs) for inputs in sources])
    reference = model.explainer.reference if reference is None else reference
    found[:, np.unique(players)] = brute_force(worth, x, reference, players)
    return by_input(model, found)


def scored(model, source, format="parquet", **options):
    outputs, file = Outputs(model, OutputOptions(**options)), io.BytesIO()
    files = find_files(str(source), None)
    blocks = read_blocks(files, model.schema, scratch=source.parent, warn=lambda _: None)
    write_predictions(outputs, blocks, partial(in_threads, outputs.numbers, 1), file, format)
    return (pd.read_csv if format == "csv" else pd.read_parquet)(io.BytesIO(file.getvalue()))


@pytest.mark.filterwarnings("ignore:.*unseen level")
@pytest.mark.parametrize(
    ("label", "towns", "spec"),
    [
        ("lapsed", 9, {}),
        ("tier", 9, {"scaling": "unit_rows"}),
        ("price", 9, {"features": RELU, "intercept": False}),
        ("tier", 9, {"features": FOURIER}),
        ("lapsed", 9, {"features": FOURIER, "scaling": "none"}),
        ("tier", 900, {}),
        ("tier", 900, {"features": RELU}),
        ("lapsed", 900, {"features": FOURIER}),
    ],
)
def test_convex_models_give_integrated_gradients(trained, label, towns, spec):
    job = trained(label, policies(towns=towns), epochs=2, **spec)
    model, rows = job.model, job.test[:30]
    assert model.schema.sparse_matrix == (towns > 100)
    found, x = check_sums(model, rows), model.schema.encode(rows)
    assert list(found) == ["base", *(f"contribution_{n}" for n in model.schema.input_names)]
    outputs = model.margins(x).reshape(30, -1).argmax(axis=1)
    expected = integrated_gradients(model, x.toarray() if towns > 100 else x, outputs)
    assert_allclose(found.iloc[:, 1:], expected, atol=1e-3 * np.abs(expected).max())


def test_a_linear_models_base_is_its_mean_margin():
    x = np.random.default_rng(0).normal(5, 2, (200, 3))
    fitted = PromiseRegressor().fit(x, x @ [1, -2, 0])
    found = pd.DataFrame(fitted.contributions(x, offset=x[:, 0]))
    assert_allclose(found.base, fitted.predict(x).mean() + x[:, 0])
    assert_allclose(found.iloc[:, 1:], fitted.coef_ * (x - x.mean(axis=0)), atol=1e-9)


@pytest.fixture(scope="module")
def learned(trained):
    return trained("tier", policies(900), features=REGIONS, epochs=2)


def test_a_learned_model_adds_up_and_ranks_noise_last(learned):
    sizes = check_sums(learned.model, learned.test).abs().mean()
    assert sizes.contribution_noise < sizes.contribution_age / 3


def test_trees_give_the_shapley_values_of_the_users_columns(trained):
    table = policies(1200)
    table["price"] += 60 * (table.age > 50) * (table.colour == "green")
    job = trained("price", table, features={"kind": "learned", "count": 8}, epochs=1)
    coef, intercept = job.model.weights
    model, rows = replace(job.model, weights=Weights(0 * coef, intercept)), job.test[:40]
    assert len(model.base_model.forest.roots) > 10
    expected = shapley(model, model.margins, model.schema.encode(rows))
    assert_allclose(check_sums(model, rows).iloc[:, 1:], expected, atol=1e-6)
    reference = dict(zip(model.schema.names, model.explainer.reference, strict=True))
    assert reference[f"colour={table.colour[:-400].mode()[0]}"] == 1
    assert reference["age"] == pytest.approx(table.age.median(), abs=3)


@pytest.mark.slow
def test_a_cross_is_shared_by_its_columns_and_a_text_is_one_column(trained, tmp_path):
    rng, count = np.random.default_rng(0), 4000
    shop, item, mood = rng.integers(15, size=(3, count))
    words = np.where(mood > 7, "it came broken and late", "it came well packed")
    table = pd.DataFrame(
        {
            "note": [f"{text} in box {rng.integers(10**6)}" for text in words],
            "shop": np.char.add("shop ", shop.astype(str)),
            "item": np.char.add("item ", item.astype(str)),
            "amount": rng.normal(size=(15, 15))[shop, item] + 10 * (mood > 7),
        }
    )
    job = trained("amount", table, features={"kind": "learned", "count": 8}, epochs=1)
    model, is_broken = job.model, job.test.note.str.contains("broken").to_numpy()
    assert any(len(inputs) == 2 for inputs in model.schema.sources)
    found = check_sums(model, job.test)
    note, pair = found.contribution_note, found.contribution_shop + found.contribution_item
    assert note[is_broken].mean() - note[~is_broken].mean() == pytest.approx(10, abs=0.5)
    assert np.corrcoef(pair, job.test.amount - 10 * is_broken)[0, 1] > 0.9
    x = model.schema.encode(job.test[:30])
    expected = shapley(model, lambda x: model.base_model.margins(x)[:, 0], x)
    expected += integrated_gradients(model, x, np.zeros(30, int))
    assert_allclose(found.iloc[:30, 1:], expected, atol=1e-4)
    job.test.to_csv(tmp_path / "rows.csv", index=False)
    for reasons in (model.reasons(job.test), scored(model, tmp_path / "rows.csv", reasons=1)):
        named = np.asarray(reasons["reason_1"] == "note")
        assert named.any()
        assert list(reasons["reason_1_value"][named]) == list(job.test.note[named])


def test_the_step_between_regions_goes_to_the_columns_that_part_them(learned):
    model, x = learned.model, learned.model.schema.encode(learned.test[:20])
    features = model.features
    coef = np.random.default_rng(0).normal(size=model.weights.coef.shape)
    model = replace(model, base_model=None, weights=Weights(coef, model.weights.intercept))
    z, z0 = (model.scaling.apply(v) for v in (x, model.explainer.reference[None]))
    cosines = np.sqrt(2 / features.count) * np.cos(z0 @ features.frequencies + features.phases)
    levels = (coef[1] * cosines).reshape(features.regions, -1).sum(axis=1)
    steps = shapley(model, lambda z: levels[features.locate(z)], z, z0)
    assert steps.any()
    expected = steps + integrated_gradients(model, x, np.ones(20, int))
    assert_allclose(unadjusted(model, x, np.ones(20, int)), expected, atol=1e-4)


def test_an_exposure_and_an_offset_each_get_their_own_term(trained, tmp_path):
    job = trained("claims", options={"exposure": "years", "offset": "noise"}, epochs=2)
    found = check_sums(job.model, job.test)
    assert_allclose(found.contribution_years, np.log(job.test.years), atol=1e-12)
    assert_allclose(found.contribution_noise, job.test.noise, atol=1e-12)
    job.test.to_csv(tmp_path / "rows.csv", index=False)
    in_file = scored(job.model, tmp_path / "rows.csv", contributions=True)
    assert_allclose(in_file[found.columns], found, atol=1e-9)


@pytest.mark.parametrize("path", sorted(FORMATS.glob("version-*/home/jobs/*/*model.npz")))
def test_models_of_the_releases_are_explained(path):
    rows = json.loads((path.parents[3] / "answers.json").read_text())["rows"]
    assert check_sums(load_model(path), rows).iloc[:, 1:].to_numpy().any()


@pytest.mark.parametrize("features", ["linear", FOURIER])
def test_wide_sparse_rows_have_only_their_own_columns_for_reasons(features, tmp_path):
    x = sparse.random_array((300, 20_000), density=2e-4, format="csr", rng=0)
    fitted = PromiseClassifier(features=features, max_iter=2).fit(x, np.arange(300) % 2)
    found, filled = pd.DataFrame(fitted.reasons(x, 14)), np.diff(x.indptr)
    assert (filled.min(), filled.max() < 14) == (0, True)
    assert_array_equal(found.filter(regex=r"\d$").notna().sum(axis=1), filled)
    shares, margins = found.filter(like="contribution"), fitted.decision_function(x)
    assert_allclose(shares.sum(axis=1), margins - margins[filled.argmin()], atol=1e-5)
    assert (np.diff(shares.abs()) <= 0).all()
    for row, (name, value) in found.iloc[:, :2].dropna().iterrows():
        assert x[row, int(name[1:])] == value
    with pytest.raises(InputError, match=r"20,000 columns.*`reasons`"):
        fitted.contributions(x)

    cells = (zip(row.indices, row.data, strict=True) for row in x)
    lines = (" ".join(["1", *(f"{c + 1}:{v}" for c, v in row)]) for row in cells)
    (tmp_path / "rows.svm").write_text("\n".join(lines))
    in_file = scored(fitted._named_model(), tmp_path / "rows.svm", reasons=1)
    assert in_file.reason_1.fillna("").tolist() == found.reason_1.fillna("").tolist()
    assert_allclose(in_file.reason_1_value.astype(float), found.reason_1_value.astype(float))


@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_a_files_reasons_are_its_largest_contributions_and_cells(
    learned, format, tmp_path, monkeypatch
):
    monkeypatch.setattr("workers.scoring.files.MAX_BLOCK_ROWS", 70)
    monkeypatch.setattr("workers.importing.predict_file.batch_rows", lambda _: 150)
    rows = learned.test.assign(town=learned.test.town.replace("town 3", "Unseen, Kent"))
    rows.to_csv(source := tmp_path / "rows.csv", index=False)
    found = scored(learned.model, source, format, contributions=True, reasons=99)
    shares = found.filter(regex="^contribution_").rename(columns=lambda name: name[13:])
    assert found.columns[-1] == f"reason_{shares.shape[1]}_contribution"
    written = pd.read_csv(source, dtype=str).replace(r"\.0$", "", regex=True).fillna("")
    for number, row in found.fillna("").iterrows():
        ranked = shares.loc[number].sort_values(key=abs, ascending=False, kind="stable")
        for rank, (name, share) in enumerate(ranked.items(), 1):
            reason = [row[f"reason_{rank}{part}"] for part in ("", "_value", "_contribution")]
            assert reason == [name, written.loc[number, name], share]

    rows[:0].to_csv(source, index=False)
    empty = scored(learned.model, source, format, contributions=True, reasons=99)
    assert (len(empty), list(empty)) == (0, list(found))


def test_an_estimator_names_a_frames_columns_and_cells():
    table = policies(300)
    x = table[["age", "colour", "start"]].assign(owner=np.arange(300) // 2)
    fitted = PromiseClassifier().fit(x, table.lapsed, groups="owner")
    found = pd.DataFrame(fitted.contributions(x))
    assert_allclose(found.sum(axis=1), fitted.decision_function(x))
    reasons = fitted.reasons(x, 1)
    assert set(reasons["reason_1"]) == {"age", "colour", "start"}
    cells = [x.loc[row, name] for row, name in enumerate(reasons["reason_1"])]
    assert list(reasons["reason_1_value"]) == [None if pd.isna(cell) else cell for cell in cells]
