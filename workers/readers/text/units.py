"""Recognise a cell that names a unit of measure."""

import re

from promise.columns.cells import word_key

_SYMBOL = (
    r"[kmcdnμuhgt]?(?:m|g|s|l|w|wh|j|v|a|ah|n|pa|hz|bar|mol|ev|cal|b|ohm|ω)|[hdtykcf]|"
    r"°[cfk]?|deg ?[cfk]?|rad|%|‰|pct|percent|pp[mb]|rpm|psi|mmhg|bpm|mph|kph|db|ha|in|ft|mi|"
    r"oz|gal|[$€£¥]|k?(?:usd|eur|gbp|chf|jpy)|"
    r"(?:sec|second|min|minute|hr|hour|day|week|month|yr|year|lb|pc|unit|count|degree|"
    r"meter|metre|mile|ton|tonne|dollar|euro)s?"
)
_POWER = rf"(?:{_SYMBOL})(?:\^?[-\u2212]?[1-3])?"
_UNIT = re.compile(rf"-|[(\[].*[)\]]|(?:1/)?{_POWER}(?:(?: ?/ ?| per |[ *·]){_POWER}){{0,3}}")


def is_unit(cell: str) -> bool:
    """Such as `kg`, `m/s²`, anything in brackets, or a dash for no unit."""
    return len(cell) <= 40 and bool(_UNIT.fullmatch(word_key(cell)))
