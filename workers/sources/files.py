"""Turn a path, glob, folder or URL into files, none of them outside the data roots."""

import glob
import os
import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath
from urllib.parse import urlsplit

from promise.contract.errors import InputError
from workers.redaction import redact
from workers.sources.delta import DELETION_VECTOR, DeltaPart, delta_parts
from workers.sources.partitions import Partitions, partitions_of
from workers.sources.roots import (
    Roots,
    is_allowed,
    is_url,
    is_web,
    local_path,
    local_roots,
    require_allowed,
)
from workers.sources.table_formats import folders_above, marked_folders, table_format
from workers.store.chunks import open_filesystem
from workers.waits import waiting_for

__all__ = ["Roots", "SourceFile", "check_source", "find_files"]

ZARR_MARKERS = ("zarr.json", ".zgroup", ".zarray")
# As in Spark, where `_temporary` is hidden but `_year=2024` is a partition.
_HIDDEN = re.compile(r"(?s)\.(?!\.?$).*|_[^=]*")
_NOTES = re.compile(r"(?i)(readme|licen[cs]e)(\.txt|\.rst)?|.*\.(md|crc|md5|sha256)")


@dataclass(frozen=True)
class SourceFile:
    """`location` is a resolved path or a URL, and `name` is what messages call the file.

    `path` is the location before links were resolved. `partitions` come from the folders between
    the fixed part of the source and the file.
    `is_part` says that the source has other files too.
    """

    location: str
    name: str
    size: int = 0
    zarr: bool = False
    path: str = ""
    partitions: Partitions = field(default_factory=Partitions)
    is_part: bool = False
    delta: DeltaPart | None = None


def is_data(path: str) -> bool:
    """Whether a file in a folder or archive holds rows, unlike `_SUCCESS` or `README`.

    A folder, which ends with a slash, is never a note: `site=shop.md/` is a partition.
    """
    parts = path.split("/")
    return not (any(map(_HIDDEN.fullmatch, parts)) or _NOTES.fullmatch(parts[-1]))


def check_source(source: str, roots: Roots) -> None:
    """Refuse a source outside the roots, or a local one that is absent. Uses no network."""
    if is_url(source):
        require_allowed(source, roots)
    else:
        find_files(source, roots)


def find_files(source: str, roots: Roots) -> list[SourceFile]:
    """The files that `source` names, in natural order (part-2 before part-10)."""
    if is_url(source):
        require_allowed(source, roots)
        with waiting_for(f"the list of files at {source}"):
            found = [_web_file(source)] if is_web(source) else _remote_files(source, roots)
    else:
        found = _local_files(source, roots)
    if not found:
        raise InputError(
            f"No data file was found at {redact(source)}.", code="source_not_found", field="source"
        )
    given = source if is_url(source) else str(local_path(source))
    fixed = len(re.sub(r"[^/]*[*?\[].*", "", given))
    found = _each_once(found)
    # A URL's name may have been redacted from a `#` on.
    below = [
        "" if is_web(source) else (f.path if is_url(source) else f.name)[fixed:] for f in found
    ]
    found = [
        replace(file, partitions=partitions, is_part=len(found) > 1)
        for file, partitions in zip(found, partitions_of(below), strict=True)
    ]
    return sorted(found, key=lambda file: natural_order(file.path))


def natural_order(name: str) -> list[str]:
    return [part.zfill(30) if part.isdigit() else part for part in re.split(r"(\d+)", name)]


def _is_wanted(match: str, pattern: str, is_folder: bool) -> bool:
    """`*` passes over the same files as a folder does, but `_*.csv` asks for them."""
    *folders, name = match.rstrip("/").split("/")
    wanted = is_data(f"{name}/" if is_folder else name)
    asked = [part for part in pattern.split("/") if _HIDDEN.fullmatch(part)]
    return (wanted or not is_data(Path(pattern).name) or name in asked) and all(
        any(folder == part or fnmatchcase(folder, part) for part in asked)
        for folder in folders
        if _HIDDEN.fullmatch(folder)
    )


def _each_once(found: list[SourceFile]) -> list[SourceFile]:
    """`**` matches a folder or a zarr store, and everything inside it too."""
    by_path = {PurePosixPath(file.path): file for file in found}
    stores = {path for path, file in by_path.items() if file.zarr}
    return [file for path, file in by_path.items() if stores.isdisjoint(path.parents)]


def _web_file(url: str) -> SourceFile:
    return SourceFile(url, redact(url), zarr=urlsplit(url).path.rstrip("/").endswith(".zarr"))


def _remote_files(url: str, roots: Roots) -> list[SourceFile]:
    scheme = url.partition("://")[0]
    files, path = open_filesystem(url)
    try:
        globbed = files.glob(path, detail=True) if glob.has_magic(path) else {}
        matches = {
            match: entry
            for match, entry in globbed.items()
            if _is_wanted(match, path, entry["type"] == "directory")
        }
        if not globbed:  # A prefix may have brackets of its own.
            matches = {path: files.info(path)}
        found, tables = [], set[str]()
        for match, entry in matches.items():
            if entry["type"] != "directory":
                found.append((match, entry["size"], False))
            elif any(files.exists(f"{match}/{marker}") for marker in ZARR_MARKERS):
                found.append((match, 0, True))
            else:
                listing = files.find(match, detail=True)
                tables.update(marked_folders(f"{scheme}://{inner}" for inner in listing))
                found += [
                    (inner, details["size"], False)
                    for inner, details in listing.items()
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
    listed = [SourceFile(own, redact(own), size, zarr, own) for own, size, zarr in urls]
    matched = [f"{scheme}://{match}".rstrip("/") for match in matches]
    if any(file.path.endswith(".parquet") for file in listed):
        # Each look costs requests, so one of `day=1/`, `day=2/` and so on stands for all.
        tables |= {*{re.sub(r"=[^/]*", "", f): f for f in sorted(folders_above(matched))}.values()}
    return _current_files(listed, matched, tables, url, roots)


def _current_files(
    found: list[SourceFile], matches: list[str], folders: Collection[str], source: str, roots: Roots
) -> list[SourceFile]:
    """Where one of `folders` is a Delta table, its log says which files count.

    Of a table that lies above the `matches`, only the files that were `found` are taken.
    """
    if len(found) == 1 and found[0].path in matches and not glob.has_magic(source):
        return found  # One file, asked for by name.

    def check(location: str) -> None:
        require_allowed(location, roots, f"A file that {source} names")

    for folder in sorted(folders):
        if not (is_allowed(folder, roots) and (kind := table_format(folder))):
            continue
        whole = not {folder, *folders_above([folder])}.isdisjoint(matches)
        inside = {
            file.path
            for file in found
            if file.path.startswith(f"{folder}/")
            and (whole or file.path.endswith(".parquet") or DELETION_VECTOR.fullmatch(file.path))
        }
        if not (whole or inside):
            continue
        name = redact(source) if matches == [folder] else _folder_name(folder, found)
        if kind != "Delta":
            raise InputError(
                f"{name} is an Apache {kind} table, whose files also hold deleted and replaced "
                "rows. Export its current rows as Parquet.",
                code="unsupported_source",
                field="source",
            )
        found = [file for file in found if file.path not in inside]
        for logged, part in delta_parts(folder, name, check).items():
            path = re.sub(r"^file:/+", "/", logged)
            path = re.sub(r"^s3[an]://", "s3://", path)  # Hadoop's names for S3.
            path = path if path.startswith("/") or is_url(path) else f"{folder}/{path}"
            if whole or path in inside:
                check(path)
                location = path if is_url(path) else os.path.realpath(path)
                title = redact(f"{name.rstrip('/')}/{logged}")
                found.append(SourceFile(location, title, part.size, path=path, delta=part))
    return found


def _folder_name(folder: str, found: list[SourceFile]) -> str:
    """As the source spells it, where it does; a server's own folders are never shown."""
    for file in found:
        below = file.path.removeprefix(folder)
        if below != file.path and file.name.endswith(below):
            return file.name.removesuffix(below)
    return PurePosixPath(redact(folder)).name


def _local_files(source: str, roots: Roots) -> list[SourceFile]:
    """A relative source is tried under each root in turn, and then under the current folder."""
    if not source or "\0" in source or len(source) > 4096 or re.search(r"[\ud800-\udfff]", source):
        raise InputError("The source is not a valid path.", code="source_not_found", field="source")
    given = local_path(source)
    bases = [*local_roots(roots), Path.cwd()]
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
            matches = [
                match for match in matches if _is_wanted(match, str(given), (base / match).is_dir())
            ]
        found = [
            file
            for match in matches
            for file in _files_at(base / match, match.rstrip("/"), source, roots)
        ]
        matched = [os.path.normpath(base / match) for match in matches]
        folders = folders_above([*(file.path for file in found), *matched])
        folders |= {match for match in matched if Path(match).is_dir()}
        if found := _current_files(found, matched, folders, source, roots):
            return found
    return []


def _fixed_part(base: Path, given: Path) -> Path:
    """The folder that a glob searches, raised by every `..` that follows a wildcard."""
    wild = next((n for n, part in enumerate(given.parts) if glob.has_magic(part)), len(given.parts))
    return base.joinpath(*given.parts[:wild], *[".."] * given.parts[wild:].count(".."))


def _files_at(path: Path, name: str, source: str, roots: Roots, depth: int = 0) -> list[SourceFile]:
    require_allowed(str(path), roots, source if name == source else f"A file that {source} names")
    location, unresolved = os.path.realpath(path), os.path.normpath(path)
    try:
        if path.is_file():
            return [SourceFile(location, name, path.stat().st_size, path=unresolved)]
        if not path.is_dir():
            return []
        if depth > 20:
            raise InputError(f"{source} has a link that loops back on itself.", field="source")
        zarr = any((path / marker).exists() for marker in ZARR_MARKERS)
        inside = [
            file
            for entry in path.iterdir()
            if zarr or is_data(entry.name + "/" * entry.is_dir())
            for file in _files_at(entry, f"{name}/{entry.name}", source, roots, depth + 1)
        ]
        if zarr:
            _require_links_allowed(path, source, roots)
            return [SourceFile(location, name, sum(file.size for file in inside), True, unresolved)]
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
