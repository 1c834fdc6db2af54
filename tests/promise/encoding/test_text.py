"""Terms and their TF-IDF against scikit-learn, and the ONNX graph against both."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from onnx import TensorProto
from sklearn.feature_extraction.text import TfidfVectorizer

from promise.columns.text import character_codes, text_cells
from promise.encoding import tokens, vocabulary
from promise.encoding.text import Text
from promise.model.export.graph import Graph
from promise.model.export.text import text_margins
from tests.policies import run_onnx
from tests.reviews import reviews

AWKWARD = [
    "Don't BUY this, it's 50% off!!!",
    "",
    "  \t\n",
    "ΟΔΟΣ οδός Привет, МИР straße İstanbul",
    "这个手机很好用。iPhone１５もＯＫ、ｶﾀｶﾅ",  # noqa: RUF001
    "ภาษาไทยง่าย नमस्ते दुनिया مرحبا بالعالم 안녕 하세요",
    "good👍👍❤️ 𠮷野家 a_b-c/d",
    "x" * 200 + " nul\0inside",
]


def column(cells):
    return pa.chunked_array([text_cells(pa.array(cells, pa.string()))])


def chosen(cells, most=10**6):
    return vocabulary.choose_terms(lambda: [column(cells)], most, lambda: True)


def test_tf_idf_is_scikit_learns(monkeypatch):
    monkeypatch.setattr(tokens, "_PIECE_BYTES", 500)
    cells = [*reviews(300).review.str.title(), "", "unseen"]
    theirs = TfidfVectorizer(ngram_range=(1, 2), min_df=2, binary=True).fit(cells)
    terms, idf = chosen(cells)
    assert terms == list(theirs.get_feature_names_out())
    ours = Text(tuple(terms), idf, np.empty(0)).tf_idf(column(cells))
    np.testing.assert_allclose(ours.toarray(), theirs.transform(cells).toarray(), atol=1e-6)


@pytest.mark.parametrize(
    ("cells", "terms"),
    [
        (["Very,  GOOD!", "very good!"], {"very", "good", "!", "very good", "good!"}),
        (["很好用", "很好用。"], {"很", "好", "用", "很好", "好用", "很好用"}),
        (["ＯＫです", "okです"], {"ok", "で", "す", "okで", "です"}),
        (["Caf\u00e9", "cafe\u0301"], {"caf\u00e9"}),
        (["a secret", "a", None], {"a"}),
    ],
)
def test_terms_are_what_two_cells_share(cells, terms):
    assert set(chosen(cells)[0]) == terms


def test_a_bounded_count_keeps_the_commonest_terms(monkeypatch):
    monkeypatch.setattr(vocabulary, "_MOST_COUNTED", 40)
    chunks = [column([f"often rare{n}", f"rare{n} usual"]) for n in range(100)]
    assert vocabulary.choose_terms(lambda: chunks, 2, lambda: True)[0] == ["often", "usual"]


def test_a_folded_character_is_its_own_code():
    """Else a saved term would not be found again."""
    codes = character_codes()
    assert (codes[np.abs(codes)] == codes).all()


@pytest.mark.parametrize("outputs", [1, 3])
def test_onnx_splits_any_script_as_we_do(outputs):
    terms, idf = chosen(2 * AWKWARD)
    coef = np.random.default_rng(0).normal(size=(len(terms), outputs)).astype(np.float32)
    recipe, graph = Text(tuple(terms), idf, coef), Graph(["text"])
    margins = text_margins(graph, graph.input("text", TensorProto.STRING), recipe)
    graph.output("margins", margins, TensorProto.DOUBLE, outputs)
    content = graph.finished("", {})
    others = [cell.upper()[::step] for cell in AWKWARD[:3] + AWKWARD[4:] for step in (1, -1, 2)]
    assert recipe.margins(column(AWKWARD[3:])).all()
    for cells in (AWKWARD + others, [""], ["this"]):
        found = run_onnx(content, pd.DataFrame({"text": cells}))["margins"]
        np.testing.assert_allclose(found, recipe.margins(column(cells)), atol=1e-12)
