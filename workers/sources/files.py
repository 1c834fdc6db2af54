"""Turn a path, glob, folder or URL into files, none of them outside the data roots."""

import glob
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath
from urllib.parse import unquote, urlsplit

from promise.contract.errors import InputError
from workers.redaction import redact
from workers.store.chunks import open_filesystem
from workers.waits import waiting_for

__all__ = ["SourceFile", "check_source", "find_files", "is_web", "redact", "require_allowed"]

Roots = Sequence[str] | None
ZARR_MARKERS = ("zarr.json", ".zgroup", ".zarray")
# As in Spark, where `_temporary` is hidden but `_year=2024` is a partition.
_HIDDEN = re.compile(r"(?s)\.(?!\.?$).*|_[^=]*")
_NOTES = re.compile(r"(?i)(readme|licen[cs]e)(\.txt|\.rst)?|.*\.(md|crc|md5|sha256)")
_PORTS = {"http": 80, "https": 443}


@dataclass(frozen=True)
class SourceFile:
    """`location` is a resolved path or a URL, and `name` is what messages call the file.

    `folders` lie between the fixed part of the source and the file, as in `year=2024/`.
    `is_part` says that the source has other files too.
    """

    location: str
    name: str
    size: int = 0
    zarr: bool = False
    folders: str = ""
    is_part: bool = False


def is_web(source: str) -> bool:
    return source.lower().startswith(("http://", "https://"))


def is_data(path: str) -> bool:
    """Whether a file in a folder or archive holds rows, unlike `_SUCCESS` or `README`."""
    return not any(_HIDDEN.fullmatch(part) or _NOTES.fullmatch(part) for part in path.split("/"))


def check_source(source: str, roots: Roots) -> None:
    """Refuse a source outside the roots, or a local one that is absent. Uses no network."""
    if _is_url(source):
        require_allowed(source, roots)
    else:
        find_files(source, roots)


def find_files(source: str, roots: Roots) -> list[SourceFile]:
    """The files that `source` names, in natural order (part-2 before part-10)."""
    if _is_url(source):
        require_allowed(source, roots)
        with waiting_for(f"the list of files at {source}"):
            found = [_web_file(source)] if is_web(source) else _remote_files(source, roots)
    else:
        found = _local_files(source, roots)
    if not found:
        raise InputError(
            f"No data file was found at {redact(source)}.", code="source_not_found", field="source"
        )
    given = source if _is_url(source) else str(_local_path(source))
    fixed = len(re.sub(r"[^/]*[*?\[].*", "", given))
    found = _each_once(found)
    found = [replace(file, folders=file.name[fixed:], is_part=len(found) > 1) for file in found]
    return sorted(found, key=lambda file: natural_order(file.name))


def natural_order(name: str) -> list[str]:
    return [part.zfill(30) if part.isdigit() else part for part in re.split(r"(\d+)", name)]


def require_allowed(location: str, roots: Roots, name: str | None = None) -> None:
    if _is_url(location):
        # fsspec reads "a::b" as a chain of file systems, which can end anywhere.
        allowed = is_web(location) or "::" not in location
        if roots is not None:
            allowed &= any(_url_is_under(location, root) for root in roots if _is_url(root))
    else:
        path = Path(os.path.realpath(location))
        allowed = roots is None or any(path.is_relative_to(root) for root in _local_roots(roots))
    if not allowed:
        raise InputError(
            f"{redact(name or location)} is outside the data roots. Move it under one, "
            "upload it, or start the server with another --data-root.",
            code="forbidden_source",
            field="source",
        )


def _is_wanted(match: str, pattern: str) -> bool:
    """`*` passes over the same files as a folder does, but `_*.csv` asks for them."""
    *folders, name = match.rstrip("/").split("/")
    asked = [part for part in pattern.split("/") if _HIDDEN.fullmatch(part)]
    return (is_data(name) or not is_data(Path(pattern).name) or name in asked) and all(
        any(folder == part or fnmatchcase(folder, part) for part in asked)
        for folder in folders
        if _HIDDEN.fullmatch(folder)
    )


def _each_once(found: list[SourceFile]) -> list[SourceFile]:
    """`**` matches a folder or a zarr store, and everything inside it too."""
    by_path = {PurePosixPath(file.name): file for file in found}
    stores = {path for path, file in by_path.items() if file.zarr}
    return [file for path, file in by_path.items() if stores.isdisjoint(path.parents)]


def _is_url(source: str) -> bool:
    return "://" in source and not source.startswith("file://")


def _local_path(source: str) -> Path:
    return Path(os.path.expanduser(source.removeprefix("file://")))  # noqa: PTH111 (never raises)


def _local_roots(roots: Roots) -> list[Path]:
    return [_local_path(root).resolve() for root in roots or () if not _is_url(root)]


def _url_is_under(url: str, root: str) -> bool:
    try:
        (origin, path), (root_origin, root_path) = _url_parts(url), _url_parts(root)
    except ValueError:
        return False
    # Servers differ on what ".." means once escaped, so no spelling of it is let through.
    climbs = any(part.split(";")[0] == ".." for part in path)
    return origin == root_origin and path[: len(root_path)] == root_path and not climbs


def _url_parts(url: str) -> tuple[object, list[str]]:
    parts = urlsplit(url)
    if "\\" in parts.netloc or re.search(r"[\x00-\x1f]", url):
        raise ValueError("parsers disagree on such a URL")
    if not is_web(url):
        _, _, rest = url.partition("://")
        return parts.scheme, [part for part in rest.split("/") if part]
    path = re.split(r"[/\\]", unquote(unquote(parts.path)))
    origin = parts.scheme, parts.hostname, parts.port or _PORTS[parts.scheme]
    return origin, [part for part in path if part not in ("", ".")]


def _web_file(url: str) -> SourceFile:
    return SourceFile(url, redact(url), zarr=urlsplit(url).path.rstrip("/").endswith(".zarr"))


def _remote_files(url: str, roots: Roots) -> list[SourceFile]:
    scheme = url.partition("://")[0]
    files, path = open_filesystem(url)
    try:
        if glob.has_magic(path):
            matches = {
                match: entry
                for match, entry in files.glob(path, detail=True).items()
                if _is_wanted(match, path)
            }
        else:
            matches = {path: files.info(path)}
        found = []
        for match, entry in matches.items():
            if entry["type"] != "directory":
                found.append((match, entry["size"], False))
            elif any(files.exists(f"{match}/{marker}") for marker in ZARR_MARKERS):
                found.append((match, 0, True))
            else:
                found += [
                    (inner, details["size"], False)
                    for inner, details in files.find(match, detail=True).items()
                    if is_data(inner.removeprefix(match)) and not inner.endswith("/")
                ]
    except FileNotFoundError:
        return []
    except Exception as error:  # Each object store's client has errors of its own.
        message = redact(f"Cannot list {url}: {error}")
        raise InputError(message, code="unreadable_source", field="source") from None
    urls = [(f"{scheme}://{match}", size, zarr) for match, size, zarr in found]
    for location, _, _ in urls:
        require_allowed(location, roots)
    return [SourceFile(location, redact(location), size, zarr) for location, size, zarr in urls]


def _local_files(source: str, roots: Roots) -> list[SourceFile]:
    """A relative source is tried under each root in turn, and then under the current folder."""
    if not source or "\0" in source or len(source) > 4096 or re.search(r"[\ud800-\udfff]", source):
        raise InputError("The source is not a valid path.", code="source_not_found", field="source")
    given = _local_path(source)
    bases = [*_local_roots(roots), Path.cwd()]
    for base in bases[:1] if given.is_absolute() else bases:
        path = base / given
        try:
            # Checked before looking, so that a reply never tells what exists outside.
            require_allowed(str(_fixed_part(base, given)), roots, source)
        except InputError:
            if base is bases[0]:
                raise
            continue
        if os.path.lexists(path):
            matches = [str(given)]
        else:
            matches = glob.glob(str(given), root_dir=base, recursive=True)  # noqa: PTH207
            matches = [match for match in matches if _is_wanted(match, str(given))]
        found = [
            file
            for match in matches
            for file in _files_at(base / match, match.rstrip("/"), source, roots)
        ]
        if found:
            return found
    return []


def _fixed_part(base: Path, given: Path) -> Path:
    """The folder that a glob searches, raised by every `..` that follows a wildcard."""
    wild = next((n for n, part in enumerate(given.parts) if glob.has_magic(part)), len(given.parts))
    return base.joinpath(*given.parts[:wild], *[".."] * given.parts[wild:].count(".."))


def _files_at(path: Path, name: str, source: str, roots: Roots, depth: int = 0) -> list[SourceFile]:
    require_allowed(str(path), roots, source if name == source else f"A file that {source} names")
    location = os.path.realpath(path)
    try:
        if path.is_file():
            return [SourceFile(location, name, path.stat().st_size)]
        if not path.is_dir():
            return []
        if depth > 20:
            raise InputError(f"{source} has a link that loops back on itself.", field="source")
        zarr = any((path / marker).exists() for marker in ZARR_MARKERS)
        inside = [
            file
            for entry in path.iterdir()
            if zarr or is_data(entry.name)
            for file in _files_at(entry, f"{name}/{entry.name}", source, roots, depth + 1)
        ]
        if zarr:
            _require_links_allowed(path, source, roots)
            return [SourceFile(location, name, sum(file.size for file in inside), zarr=True)]
        return inside
    except OSError as error:
        message = f"Cannot read {name}: {error.strerror}."
        raise InputError(message, code="unreadable_source", field="source") from None


def _require_links_allowed(folder: Path, source: str, roots: Roots) -> None:
    """zarr opens files by name, so even those that a folder's listing skips must be inside."""
    for parent, folders, files in os.walk(folder, followlinks=True):
        for entry in (Path(parent, name) for name in (*folders, *files)):
            if entry.is_symlink():
                require_allowed(str(entry), roots, f"A file that {source} names")
