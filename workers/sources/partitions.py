"""The values that folders such as `year=2024/` give to the files inside them, as in Hive."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from urllib.parse import unquote


@dataclass(frozen=True)
class Partitions:
    """`uneven` keys are no columns, since other files of the source lack them."""

    values: Mapping[str, str | None] = field(default_factory=dict)
    uneven: Sequence[str] = ()


def partitions_of(paths: Sequence[str]) -> list[Partitions]:
    found = [
        {
            unquote(key): None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
            for key, value in re.findall(r"(?:^|(?<=/))([^/=]+)=([^/]*)/", path)
        }
        for path in paths
    ]
    shared = set.intersection(*map(set, found)) if found else set()
    return [
        Partitions(
            {key: value for key, value in values.items() if key in shared},
            [key for key in values if key not in shared],
        )
        for values in found
    ]
