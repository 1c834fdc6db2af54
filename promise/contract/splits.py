"""How a dataset's test rows were chosen."""

from typing import Literal

from pydantic import BaseModel, Field


class SplitMethod(BaseModel):
    """`group` and `time` name the columns that govern validation, and the test rows if `chosen`."""

    chosen: Literal["random", "group", "time", "time_and_group", "test_rows", "test_source"]
    group: str | None = None
    time: str | None = None
    copies: int = Field(0, description="Rows that repeat an earlier row, and were kept with it")
    set_aside: int = Field(0, description="Rows that could neither train nor test without a leak")

    def describe(self) -> str:
        group, time = f"whole groups of {self.group!r}", f"the latest by {self.time!r}"
        chosen = {
            "random": "chosen at random" + (", with copies kept together" if self.copies else ""),
            "group": group,
            "time": time,
            "time_and_group": f"{time}, from groups of {self.group!r} that do not train",
            "test_rows": "the source's last rows",
            "test_source": "those of the test source",
        }[self.chosen]
        columns = " and ".join(repr(name) for name in (self.time, self.group) if name)
        given = columns and self.chosen.startswith("test_")
        return f"Test rows are {chosen}." + (f" Validation is by {columns}." if given else "")
