"""Markdown tables, printed as they are made and kept in a folder."""

from collections.abc import Iterable, Sequence
from pathlib import Path


class Report:
    def __init__(self, folder: Path):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder
        (folder / "results.md").write_text("")

    def text(self, text: str) -> None:
        print(text, end="\n\n", flush=True)
        with (self.folder / "results.md").open("a") as file:
            file.write(text + "\n\n")

    def table(self, title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        lines = [header, ["---"] * len(header), *rows]
        body = "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
        self.text(f"### {title}\n\n{body}")
