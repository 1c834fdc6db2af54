"""How a report's rows were chosen and what its intervals count, in plain sentences."""

from promise.columns.cells import counted, shown
from promise.contract.splits import SplitMethod
from promise.model.report.groups import MOST_COUNTED, Groups

_CHOSEN = {
    "random": "The test rows were chosen at random.",
    "group": "The test rows are whole groups by {group}, none of which the model has seen.",
    "time": "The test rows are the latest by {time}.",
    "time_and_group": (
        "The test rows are the latest by {time}, from groups by {group} that the model has "
        "not seen."
    ),
    "test_rows": "The test rows are the last rows of the source.",
    "test_source": "The test rows come from a separate source.",
}


def describe_split(method: SplitMethod | None, groups: Groups) -> str | None:
    sentences, units = [], []
    if method:
        names = {"group": shown(method.group or ""), "time": shown(method.time or "")}
        sentences.append(_CHOSEN[method.chosen].format(**names))
        if method.copies and method.chosen == "random":
            sentences.append("Copies of a row were kept on one side of the split.")
        if method.set_aside:
            sentences.append(f"Set aside to prevent a leak: {counted(method.set_aside, 'row')}.")
    if groups.count:
        unit = "distinct row" if method and not method.group else "group"
        units.append("at least " * (groups.count == MOST_COUNTED) + counted(groups.count, unit))
    if groups.stretches:
        units.append(f"{groups.stretches} stretches of time")
    if units and groups.count != 1:
        sentences.append(f"The intervals rest on {' and '.join(units)}.")
    return " ".join(sentences) or None
