import asyncio
import gc
import tracemalloc

import numpy as np
import pytest

from promise import InputError, PromiseRegressor
from service.predictions.model_cache import ModelCache, load_ready, loaded_bytes


@pytest.fixture
def files(model, tmp_path):
    paths = [tmp_path / f"{number}.npz" for number in range(8)]
    for path in paths:
        model.save(path)
    return paths


def get(cache, *paths):
    async def together():
        return await asyncio.gather(*map(cache.get, paths))

    return asyncio.run(together())


def test_each_model_is_loaded_once_until_its_file_is_replaced(model, files):
    cache = ModelCache(2**30)
    loaded = get(cache, *files * 3) + get(cache, *files)
    assert len(set(map(id, loaded))) == len(cache) == 8
    model.save(files[0])
    assert get(cache, files[0])[0] is not loaded[0]
    assert len(cache) == 8


def test_the_least_recently_used_leave_when_the_budget_is_full(model, files):
    size = loaded_bytes(model, files[0])
    for budget, kept in ((3.5 * size, [0, 2, 3]), (1, [3])):
        cache = ModelCache(budget)
        for number in (0, 1, 2, 0, 3):
            get(cache, files[number])
        assert [number for number, path in enumerate(files) if path in cache] == kept


def test_a_failed_load_is_not_remembered(model, files):
    cache = ModelCache(2**30)
    files[0].write_text("not a model")
    with pytest.raises(InputError):
        get(cache, files[0])
    model.save(files[0])
    assert get(cache, files[0])[0].classes == model.classes


def test_the_estimate_is_near_what_a_loaded_model_takes(tmp_path):
    x, path = np.random.default_rng(0).normal(size=(50, 100)), tmp_path / "model.npz"
    features = {"kind": "fourier", "count": 2000}
    PromiseRegressor(features=features, max_iter=1, tol=0).fit(x, x[:, 0])._named_model().save(path)
    load_ready(path)
    tracemalloc.start()
    try:
        model = load_ready(path)
        gc.collect()
        taken = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert taken <= loaded_bytes(model, path) <= 2 * taken
