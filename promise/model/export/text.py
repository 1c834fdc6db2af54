"""A text column's margins, from raw strings. It follows `encoding/tokens.py` to the bit.

ONNX has no standard operator that takes a string apart, so onnxruntime's Tokenizer gives the
characters. Arithmetic does the rest, since its case folding and patterns depend on the machine.
"""

import numpy as np
from onnx import TensorProto

from promise.columns.text import PLACE_FACTORS, TABLE_SIZE, TOKEN_FACTOR, character_codes
from promise.encoding.text import Text
from promise.model.export.graph import Graph, Tensor

# The code of a token that is in no term. One ends each row, so that no term spans two.
_UNKNOWN = -1
_END = np.iinfo(np.int64).max


def text_margins(graph: Graph, cells: Tensor, recipe: Text) -> Tensor:
    """(rows, outputs)."""
    rows, size = graph("Shape", cells, end=1), len(recipe.terms) + 1
    if not recipe.terms:
        return graph("Expand", 0.0, graph("Concat", rows, [recipe.width], axis=0))
    tokens, token_rows = _tokens(graph, cells, recipe)
    factor, terms = TOKEN_FACTOR.view(np.int64).item(), [tokens]
    for _ in ("pairs", "triples"):
        terms.append(graph("Add", graph("Mul", _previous(graph, terms[-1]), factor), tokens))
    places = graph(
        "LabelEncoder",
        graph("Concat", *terms, axis=0),
        keys_int64s=recipe.index.keys.view(np.int64).tolist(),
        values_int64s=list(range(size - 1)),
        default_int64=size - 1,
    )
    entries = graph("Add", graph("Mul", graph("Tile", token_rows, [len(terms)]), size), places)
    entries = graph("Unique", entries)
    idf = recipe.idf.astype(np.float64)[:, None]
    table = np.pad(np.hstack([idf * idf, idf * recipe.coef]), ((0, 1), (0, 0)))
    zeros = graph("Expand", 0.0, graph("Concat", rows, [table.shape[1]], axis=0))
    own = graph("Gather", table, graph("Mod", entries, size))
    owners = graph(
        "Expand", graph("Unsqueeze", graph("Div", entries, size), [1]), graph("Shape", own)
    )
    sums = graph("ScatterElements", zeros, owners, own, reduction="add")
    squares, products = graph("Slice", sums, [0], [1], [1]), graph("Slice", sums, [1], [_END], [1])
    return graph("Div", products, graph("Sqrt", graph("Max", squares, 1.0)))  # No idf is below 1.


def _tokens(graph: Graph, cells: Tensor, recipe: Text) -> tuple[Tensor, Tensor]:
    """All rows' tokens end to end: the hash of each, and its row."""
    flat = graph("Reshape", cells, [-1])
    characters = graph("Tokenizer", flat, mark=0, mincharnum=1, pad_value=" ", separators=[""])
    known = _known_characters(recipe)
    codes = graph(
        "LabelEncoder",
        characters,
        keys_strings=list(known),
        values_int64s=list(known.values()),
        default_int64=_UNKNOWN,
    )
    ends = graph("Expand", _UNKNOWN, graph("Shape", cells))
    codes = graph("Concat", codes, ends, axis=1)
    width, codes = graph("Shape", codes, start=1), graph("Reshape", codes, [-1])
    in_word = graph("Greater", codes, 0)
    goes_on = graph("And", in_word, graph("Greater", _previous(graph, codes), 0))
    begins = graph("Not", graph("Or", goes_on, graph("Equal", codes, 0)))
    starts, kept = (graph("Reshape", graph("NonZero", marks), [-1]) for marks in (begins, codes))
    numbers = graph("CumSum", graph("Cast", begins, to=TensorProto.INT64), 0)
    numbers = graph("Sub", graph("Gather", numbers, kept), 1)
    places = graph("Mod", graph("Sub", kept, graph("Gather", starts, numbers)), len(PLACE_FACTORS))
    factors = graph("Gather", PLACE_FACTORS.view(np.int64), places)
    terms = graph("Mul", graph("Gather", codes, kept), factors)
    hashes = graph("ScatterElements", graph("Mul", starts, 0), numbers, terms, reduction="add")
    return hashes, graph("Div", starts, width)


def _known_characters(recipe: Text) -> dict[str, int]:
    """All but the tokens of one character that no term has."""
    used, codes = set(map(ord, "".join(recipe.terms))), character_codes().tolist()
    known = {point: code for point, code in enumerate(codes) if code >= 0 or -code in used}
    known |= {point: -point for point in sorted(used) if point >= TABLE_SIZE}
    return {chr(point): code for point, code in known.items() if not 0xD800 <= point < 0xE000}


def _previous(graph: Graph, values: Tensor) -> Tensor:
    return graph("Concat", [_UNKNOWN], graph("Slice", values, [0], [-1]), axis=0)
