"""How a report's rows were chosen and what its intervals count, in plain sentences."""

from promise.columns.cells import counted
from promise.contract.splits import SplitMethod
from promise.model.report.groups import MOST_COUNTED, Groups


def describe_split(method: SplitMethod | None, groups: Groups) -> str | None:
    sentences, units = [], []
    if method:
        sentences.append(method.describe())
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
