"""Getting a user's file to a server."""

from pathlib import Path
from typing import Any

import promise
from promise.client.terminal import ProgressDisplay


def import_file(client: "promise.Client", name: str, source: str, options: dict[str, Any]) -> None:
    """Upload a local file. A folder, glob or URL is named instead, for the server to read."""
    if "test_source" in options:
        options = options | {"test_source": absolute(options["test_source"])}
    if not Path(source).is_file():
        client.add_dataset(name, absolute(source), **options)
        return
    with ProgressDisplay(f"Uploading {Path(source).name}") as display:
        client.upload_dataset(name, source, progress=display.show_steady, **options)


def absolute(source: str) -> str:
    return source if "://" in source else str(Path(source).expanduser().absolute())
