import logging
import re
import threading
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from unittest.mock import Mock

import fsspec
import httpx
import numpy as np
import pandas as pd
import pytest
import s3fs
import zarr
from deltalake import write_deltalake
from moto.server import ThreadedMotoServer

from promise import InputError, PromiseError
from promise.contract.datasets import DatasetSpec
from tests.loopback import reply, serving
from tests.workers.tables import NAMES, assert_holds, events, text
from workers.importing.importer import import_dataset
from workers.redaction import redact
from workers.sources.files import check_source, find_files
from workers.store.chunks import ChunkFolder
from workers.store.reader import Store, delete_store

TABLE = events()


@pytest.fixture
def root(tmp_path):
    """A data root, with a file of the same kind in a folder beside it."""
    for folder in ("root", "root-private"):
        (tmp_path / folder / "sub").mkdir(parents=True)
        (tmp_path / folder / "rows.csv").write_text(text(TABLE))
    return tmp_path / "root"


def refusal(action):
    with pytest.raises(InputError) as caught:
        action()
    return caught.value.code


@pytest.mark.parametrize("source", ["rows.csv", "sub/../rows.csv", "*.csv", "**/r*.csv", "."])
def test_relative_sources_are_found_under_a_root(load, root, source):
    assert_holds(load(Path(source), roots=[str(root / "sub" / ".."), "s3://other"]), TABLE)


@pytest.mark.parametrize(
    "source",
    [
        "../root-private/rows.csv",
        "../root-private/absent.csv",
        "{root}-private/rows.csv",
        "{root}/../root-private/rows.csv",
        "file://{root}-private/rows.csv",
        "{root}*/rows.csv",
        "*/../../root-private/*.csv",
        "*/../../root-private/absent*",
        "link.csv",
        "l*.csv",
        "door/rows.csv",
        "door/../root-private/rows.csv",
        "*/rows.csv",
        ".",
        "simplecache::file://{root}-private/rows.csv",
        "memory://rows.csv",
    ],
)
def test_nothing_outside_the_roots_is_read_or_shown_to_exist(load, root, source):
    (root / "link.csv").symlink_to(f"{root}-private/rows.csv")
    (root / "door").symlink_to(f"{root}-private")
    source = source.format(root=root)
    assert refusal(lambda: check_source(source, [str(root)])) == "forbidden_source"
    given = source if "://" in source else Path(source)
    assert refusal(lambda: load(given, roots=[str(root)])) == "forbidden_source"


def test_a_link_inside_a_zarr_store_is_confined_too(load, root):
    zarr.create_array(root / "array", data=TABLE, zarr_format=2)
    (root / "array/.zarray").rename(f"{root}-private/.zarray")
    (root / "array/.zarray").symlink_to(f"{root}-private/.zarray")
    assert_holds(load(root / "array"), TABLE)
    assert refusal(lambda: load(root / "array", roots=[str(root)])) == "forbidden_source"


def test_a_link_that_a_listing_skips_is_confined_inside_a_zarr_store(root):
    zarr.create_array(root / "array", data=TABLE)
    (root / "array/c/_hidden").symlink_to(f"{root}-private/rows.csv")
    assert refusal(lambda: check_source("array", [str(root)])) == "forbidden_source"


@pytest.mark.parametrize("climb", ["", "../" * 30])
def test_a_zipped_zarr_store_cannot_name_a_folder_outside(load, root, climb):
    outside = Path(f"{root}-private/array")
    zarr.create_array(outside, data=TABLE)
    with zipfile.ZipFile(root / "array.zip", "w") as archive:
        archive.writestr(f"{climb}{outside}/zarr.json", "{}")
    before = (outside / "zarr.json").read_text()
    with pytest.raises(InputError, match=r"cannot be opened as zarr|It has: none"):
        load(root / "array.zip", roots=[str(root)])
    assert (outside / "zarr.json").read_text() == before


def test_a_link_that_loops_is_refused(root):
    (root / "sub/again").symlink_to(root / "sub")
    with pytest.raises(InputError, match="loops back"):
        check_source("sub", [str(root)])


def test_the_test_source_is_confined_too(load, root):
    outside = f"{root}-private/rows.csv"
    action = partial(load, root / "rows.csv", test_source=outside, roots=[str(root)])
    assert refusal(action) == "forbidden_source"


@pytest.mark.parametrize("source", ["absent.csv", "*.parquet", "sub", "", "a\0b", "x" * 300])
def test_an_absent_source_says_so(root, source):
    assert refusal(lambda: check_source(source, [str(root)])) == "source_not_found"


@pytest.mark.parametrize(
    "url",
    [
        "http://127.0.0.1:1/data-private/a.csv",
        "http://127.0.0.1:1/data/../a.csv",
        "http://127.0.0.1:1/data/%2e%2e/a.csv",
        "http://127.0.0.1:1/data/..%2fa.csv",
        "http://127.0.0.1:1/data/%252e%252e/a.csv",
        "http://127.0.0.1:1/data/..;x/a.csv",
        "http://127.0.0.1:1/data/..\\a.csv",
        "http://127.0.0.1:1/da\tta/a.csv",
        "http://127.0.0.1:2\\@127.0.0.1:1/data/a.csv",
        "http://127.0.0.1:12/data/a.csv",
        "https://127.0.0.1:1/data/a.csv",
        "http://127.0.0.1:1@127.0.0.1:2/data/a.csv",
        "s3://bucket-private/data/a.csv",
        "s3://bucket/dat*/a.csv",
        "s3://bucket/data/../a.csv",
        "s3://bucket/data/a::file:///a.csv",
    ],
)
def test_urls_must_lie_under_a_root(url):
    """check_source opens no connection."""
    roots = ["http://127.0.0.1:1/data", "s3://bucket/data/"]
    check_source("http://me:secret@127.0.0.1:1/data/a.csv?sig=1", roots)
    check_source("s3://bucket/data/*.csv", roots)
    assert refusal(lambda: check_source(url, roots)) == "forbidden_source"


@pytest.fixture
def site(root):
    """Serves the root's parent. A query `?to=PATH` redirects. `asked` lists the requests."""

    class Handler(SimpleHTTPRequestHandler):
        def do_GET(self):
            server.asked.append(self.path)
            if "?to=" not in self.path:
                return super().do_GET()
            self.send_response(302)
            self.send_header("Location", self.path.partition("?to=")[2] or self.path)
            return self.end_headers()

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=root.parent)) as server:
        server.asked, server.url = [], f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def test_redirects_are_followed_only_under_the_roots(load, root, site):
    inside = f"{site.url}/root"
    roots = [inside, str(root)]
    assert_holds(load(f"{inside}/a?to=/root/rows.csv", roots=roots), TABLE)
    for target in ("/root-private/rows.csv", f"file://{root}/rows.csv"):
        assert refusal(partial(load, f"{inside}/a?to={target}", roots=roots)) == "forbidden_source"
    assert "/root-private/rows.csv" not in site.asked
    assert refusal(partial(load, f"{inside}/a?to=file://{root}/rows.csv")) == "forbidden_source"
    with pytest.raises(InputError, match="redirects too many times"):
        load(f"{inside}/a?to=", roots=roots)


@pytest.mark.parametrize("moved", ["zarr.json", "c/0/0"])
def test_a_zarr_store_on_the_web_follows_no_redirect(load, root, site, moved):
    zarr.create_array(f"{root}-private/rows.zarr", data=TABLE)

    def answer(handler):
        key = handler.path.removeprefix("/rows.zarr/")
        file = Path(f"{root}-private/rows.zarr", key)
        if key == moved:
            target = f"{site.url}/root-private/rows.zarr/{key}"
            reply(handler, 302, headers={"Location": target, "Content-Length": 0})
        elif file.is_file():
            reply(handler, 200, file.read_bytes())
        else:
            reply(handler, 404)

    with serving(answer) as address, pytest.raises(InputError):
        load(f"{address}/rows.zarr", roots=[address])
    assert site.asked == []


def test_a_zarr_store_on_the_web_is_read_from_the_url_that_was_checked(load, root, site):
    zarr.create_array(root / "rows.zarr", data=TABLE)
    (root / "rows.zarr").rename(root / "a::b.zarr")
    assert_holds(load(f"{site.url}/root/a::b.zarr", roots=[f"{site.url}/root"]), TABLE)


def test_a_label_cannot_lead_out_of_a_zarr_store_on_the_web(load, root, site):
    zarr.save_group(root / "rows.zarr", X=TABLE[:, 1:])
    label = "%2e%2e/%2e%2e/root-private/y"
    with pytest.raises(InputError):
        load(f"{site.url}/root/rows.zarr", label=label, roots=[f"{site.url}/root"])
    assert [path for path in site.asked if "private" in path] == []


def test_what_an_object_store_lists_is_confined_too(monkeypatch):
    """A key is any string, and a client or a proxy may resolve its dots."""
    files = Mock(**{"glob.return_value": {"bucket/data/../a.csv": {"type": "file", "size": 1}}})
    monkeypatch.setattr(
        "workers.sources.files.open_filesystem", lambda url: (files, "bucket/data/**")
    )
    action = partial(find_files, "memory://bucket/data/**", ["memory://bucket/data"])
    assert refusal(action) == "forbidden_source"


def test_parquet_and_zarr_are_read_over_http(load, root, site):
    pd.DataFrame(TABLE, columns=NAMES).to_parquet(root / "rows")
    zarr.save_group(root / "rows.zarr", X=TABLE[:, 1:], y=TABLE[:, 0])
    assert_holds(load(f"{site.url}/root/rows"), TABLE)
    assert_holds(load(f"{site.url}/root/rows.zarr"), TABLE)


@pytest.mark.parametrize("path", ["root/absent", "root/bad.csv", "root-private/rows.csv"])
def test_credentials_reach_no_message_or_log(load, root, site, caplog, path):
    (root / "bad.csv").write_text("label,x\n1,2,3\n0,1\n0,1\n")
    url = f"{site.url}/{path}?signature=hunter2".replace("://", "://me:hunter2@")
    with caplog.at_level(logging.DEBUG), pytest.raises(InputError, match=path) as caught:
        load(url, roots=[f"{site.url}/root"])
    assert "hunter2" not in str(caught.value) + caplog.text


def assert_hidden(action, cause):
    with pytest.raises(InputError, match=cause) as caught:
        action()
    assert "***" in str(caught.value)
    assert "hunter2" not in str(caught.value)


def test_credentials_are_hidden_when_a_clients_error_repeats_them(load, site, monkeypatch):
    url = f"{site.url}/a.csv?signature=hunter2"
    monkeypatch.setattr(httpx.Client, "stream", Mock(side_effect=httpx.ReadError(f"lost {url}")))
    assert_hidden(partial(load, url), "Cannot download")


@pytest.mark.parametrize(
    ("error", "cause"), [(FileNotFoundError, "No data file"), (PermissionError, "Cannot list")]
)
def test_credentials_are_hidden_when_an_object_store_fails(monkeypatch, error, cause):
    files = Mock(**{"info.side_effect": error})
    monkeypatch.setattr("workers.sources.files.open_filesystem", lambda url: (files, "bucket/a"))
    assert_hidden(partial(find_files, "memory://me:hunter2@bucket/a", None), cause)


@pytest.mark.parametrize(
    ("failing", "cause"), [("zarr.open", "cannot be opened"), ("zarr.Array.__getitem__", "a chunk")]
)
def test_credentials_are_hidden_when_zarr_fails(load, root, site, monkeypatch, failing, cause):
    zarr.create_array(root / "rows.zarr", data=TABLE)
    url = f"{site.url}/root/rows.zarr".replace("://", "://me:hunter2@")
    monkeypatch.setattr(failing, Mock(side_effect=OSError(f"lost {url}")))
    assert_hidden(partial(load, url), cause)


@pytest.mark.parametrize("field", ["source", "test_source"])
def test_credentials_are_hidden_when_a_source_has_no_rows(load, root, site, field):
    (root / "empty.csv").write_text(text(TABLE).splitlines()[0] + "\n")
    sources = {"source": root / "rows.csv", field: f"{site.url}/root/empty.csv?signature=hunter2"}
    assert_hidden(partial(load, **sources), "no .*rows")


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("see https://me:p@ss/word@host/a.csv.", "see https://***@host/a.csv."),
        ("https://token@host:8/a", "https://***@host:8/a"),
        ("https://host/a?X-Amz-Signature=abc&b=2, line 3", "https://host/a?***, line 3"),
        ("'https://host/a?secret'", "'https://host/a?***'"),
        ("https://host:8/me@work/a.csv", "https://host:8/me@work/a.csv"),
        ("s3://bucket/part-?.csv or me@host", "s3://bucket/part-?.csv or me@host"),
    ],
)
def test_redact(given, expected):
    assert redact(given) == expected == redact(expected)


@pytest.fixture
def s3(monkeypatch):
    server = ThreadedMotoServer("127.0.0.1", port=0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    settings = {"endpoint_url": endpoint, "key": "dummy", "secret": "dummy"}
    monkeypatch.setitem(fsspec.config.conf, "s3", settings)
    files = fsspec.filesystem("s3", use_listings_cache=False)
    files.mkdirs("bucket", exist_ok=True)
    yield files
    server.stop()


def test_sources_and_stores_on_s3(load, s3, tmp_path):
    frame = pd.DataFrame(TABLE, columns=NAMES)
    s3.pipe("bucket/events/part-0.parquet", frame[:15].to_parquet())
    s3.pipe("bucket/events/part-1.parquet", frame[15:30].to_parquet())
    s3.pipe("bucket/events/more/part-2.csv", text(TABLE[30:]).encode())
    s3.pipe("bucket/events/_SUCCESS", b"")
    s3.pipe("bucket/events-private/part-0.csv", b"not these")
    zarr.create_array("s3://bucket/array", data=TABLE)
    roots = ["s3://bucket"]
    assert_holds(load("s3://bucket/events/*.parquet", roots=roots), TABLE[:30])
    assert_holds(load("s3://bucket/array", roots=roots), TABLE)
    assert refusal(lambda: load("s3://bucket/absent", roots=roots)) == "source_not_found"

    spec = DatasetSpec(name="a", source="s3://bucket/events", test_fraction=0)
    import_dataset(spec, "s3://bucket/stores/a", scratch=tmp_path, roots=roots)
    store = Store.open("s3://bucket/stores/a")
    assert_holds(store, TABLE)
    s3.rm("bucket/stores/a/train/x/c.0.0")
    with pytest.raises(PromiseError, match=r"train/x/c\.0\.0 .* is missing"):
        store.read("train", 0)
    delete_store(store.url)
    assert s3.find("bucket/stores") == []


def test_a_parquet_file_on_s3_is_downloaded_once(load, s3, monkeypatch):
    monkeypatch.setattr("workers.readers.table.BATCH_BYTES", 2**19)
    table = np.random.default_rng(0).random((70_000, 8)).round(12)
    content = pd.DataFrame(table).add_prefix("c").to_parquet(use_dictionary=False)
    s3.pipe("bucket/wide.parquet", content)
    fetched, fetch_range = [], s3fs.core._fetch_range

    def counted(*arguments, **options):
        fetched.append(fetch_range(*arguments, **options))
        return fetched[-1]

    monkeypatch.setattr(s3fs.core, "_fetch_range", counted)
    # In proportion to this file as the usual 50 MB is to a real one.
    monkeypatch.setitem(fsspec.config.conf["s3"], "default_block_size", 2**20)
    assert load("s3://bucket/wide.parquet", label="c0").rows("train") == len(table)
    assert sum(map(len, fetched)) == len(content)


@pytest.mark.parametrize("pattern", ["", "/**", "/**/*.csv"])
def test_a_spark_folder_on_s3_gives_each_row_once(load, s3, pattern):
    s3.pipe("bucket/spark/day/part-0.csv", text(TABLE).encode())
    s3.pipe("bucket/spark/day/part-1.csv", b"")
    s3.pipe("bucket/spark/_temporary/0/part-0.csv", text(TABLE).encode())
    assert_holds(load(f"s3://bucket/spark{pattern}"), TABLE)


@pytest.mark.parametrize("prefix", ["run#1", "run [1]"])
def test_a_prefix_with_odd_characters_keeps_its_files_apart(load, s3, prefix):
    for count, rows in ((7, TABLE[:25]), (8, TABLE[25:])):
        s3.pipe_file(f"bucket/{prefix}/n={count}/part.csv", text(rows).encode())
    store = load(f"s3://bucket/{prefix}", roots=["s3://bucket"])
    assert_holds(store, np.column_stack([TABLE, [7] * 25 + [8] * 15]))


def test_a_delta_table_on_s3(load, s3, tmp_path):
    frame = pd.DataFrame(TABLE, columns=NAMES)
    for rows in (frame[:9], frame):
        write_deltalake(tmp_path / "table", rows, mode="overwrite")
    s3.put(str(tmp_path / "table"), "bucket/lake/table", recursive=True)
    for source in ("lake", "lake/table/", "lake/table/*.parquet"):
        assert_holds(load(f"s3://bucket/{source}", roots=["s3://bucket/lake"]), TABLE)


def test_a_chunk_on_s3_costs_one_request(s3, caplog):
    folder = ChunkFolder("s3://bucket/store")
    folder.write_chunk("x", 0, TABLE)
    with caplog.at_level(logging.DEBUG, "s3fs"):
        np.testing.assert_array_equal(folder.read_chunk("x", 0, "float64", TABLE.shape), TABLE)
    assert re.findall(r"CALL: (\w+)", caplog.text) == ["get_object"]
