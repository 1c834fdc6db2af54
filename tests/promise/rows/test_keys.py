import numpy as np
from scipy import sparse

from promise.rows.hashing import mix, row_hashes
from promise.rows.keys import KeyTable, Spool, key_counts


def test_keys_are_counted_on_disk_as_in_memory(tmp_path, monkeypatch):
    monkeypatch.setattr("promise.rows.keys.BLOCK_RECORDS", 100)
    monkeypatch.setattr("promise.rows.keys._SPOOL_BYTES", 500)
    keys, spool = mix(np.random.default_rng(0).zipf(1.2, 2000)), Spool("u8", tmp_path)
    spool.append(keys)
    found = map(np.concatenate, zip(*key_counts(spool, spool), strict=True))
    for ours, theirs in zip(found, np.unique(keys, return_counts=True), strict=True):
        np.testing.assert_array_equal(ours, theirs)
    spool.close()


def test_a_table_finds_its_keys_and_no_others():
    keys = np.sort(mix(np.arange(5000)))
    table = KeyTable(np.array_split(keys[::2], 7))
    np.testing.assert_array_equal(table.find(keys[::2]), np.arange(2500))
    assert set(table.find(keys[1::2])) == {2500}


def test_rows_of_small_whole_numbers_hash_apart_in_every_form():
    x = np.indices([3] * 10, float).reshape(10, -1).T - 1
    hashes = row_hashes(x)
    assert len(np.unique(hashes)) == len(x)
    for same in (sparse.csr_array(x), x.astype(np.float32), np.where(x == 0, -0.0, x)):
        np.testing.assert_array_equal(row_hashes(same), hashes)
