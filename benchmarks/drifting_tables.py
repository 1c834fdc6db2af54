"""Simulated tables in order of time, each of which changes in one way. The last fifth is tested."""

import numpy as np
import pandas as pd

from benchmarks.tables import Table

_START = pd.Timestamp("2021-01-04")


def _table(days: np.ndarray, loss: str = "squared", **columns: np.ndarray) -> Table:
    frame = pd.DataFrame({"time": _START + pd.to_timedelta(np.round(24 * days), "h"), **columns})
    frame = frame.sort_values("time", kind="stable", ignore_index=True)
    test_rows = int((frame.time >= frame.time[len(frame) * 4 // 5]).sum())
    return Table(frame, loss, test_rows=test_rows, options={"time": "time"})


def _words(prefix: str, numbers: np.ndarray) -> np.ndarray:
    return np.char.add(prefix, numbers.astype(str))


def shifting_levels(seed: int) -> Table:
    """Weekly sales of 8 stores x 24 departments, whose levels now and then jump."""
    rng = np.random.default_rng(seed)
    week, store, part = np.indices((150, 8, 24))
    jumps = (rng.random(week.shape) < 0.01) * rng.normal(0, 0.3, week.shape)
    usual = rng.normal(0, 0.4, (8, 1)) + rng.normal(0, 0.7, 24) + rng.normal(0, 0.3, (8, 24))
    season = rng.random(24) * 0.4 * np.cos(2 * np.pi * (week / 52.18 - rng.random(24)))
    sales = 100 * np.exp(usual + jumps.cumsum(axis=0) + season + rng.normal(0, 0.1, week.shape))
    keys = {"store": _words("s", store.ravel()), "department": _words("d", part.ravel())}
    return _table(7.0 * week.ravel(), **keys, label=sales.ravel())


def seasons(seed: int) -> Table:
    """Hourly demand with daily, weekly and yearly cycles, and a disturbance that lasts for days."""
    rng, days = np.random.default_rng(seed), np.arange(24 * 900) / 24

    def lasting(size: float) -> np.ndarray:
        return np.interp(days, np.arange(0, 903, 3), rng.normal(0, size, 301))

    warmth = 12 - 10 * np.cos(2 * np.pi * days / 365.24) + lasting(4) + rng.normal(0, 1, len(days))
    daily = np.sin(np.pi * (days % 1)) ** 2 * np.where(days % 7 < 5, 30, 12)
    demand = 50 + daily + 1.5 * np.abs(warmth - 16) + lasting(4) + rng.normal(0, 3, len(days))
    return _table(days, warmth=warmth, wind=np.abs(lasting(5)), label=demand)


def passing_keys(seed: int) -> Table:
    """Clicks on 1,500 adverts, each of which runs for about three months."""
    rng = np.random.default_rng(seed)
    advert, x = rng.integers(1500, size=40_000), rng.standard_normal((2, 40_000))
    days = (rng.uniform(-90, 400, 1500)[advert] + rng.exponential(90, 40_000)) % 400
    odds = rng.normal(0, 1, 1500)[advert] + x[0] + np.sin(2 * x[1]) - 1
    label = 1 * (odds + rng.logistic(size=40_000) > 0)
    return _table(days, "logistic", advert=_words("a", advert), x0=x[0], x1=x[1], label=label)


def ending_trend(seed: int) -> Table:
    """A level that rises for most of the training rows, and then stays."""
    rng = np.random.default_rng(seed)
    days, x = rng.uniform(0, 500, 15_000), rng.standard_normal((3, 15_000))
    label = np.minimum(days, 300) / 60 + x[0] * x[1] + np.abs(x[2]) + rng.normal(0, 0.7, 15_000)
    return _table(days, x0=x[0], x1=x[1], x2=x[2], label=label)


def changing_effects(seed: int) -> Table:
    """The effects of six columns wander."""
    rng = np.random.default_rng(seed)
    days, x = rng.uniform(0, 500, 20_000), rng.standard_normal((20_000, 6))
    effects = rng.normal(0, 0.8, 6) + rng.normal(0, 0.04, (500, 6)).cumsum(axis=0)
    label = 1 * ((effects[days.astype(int)] * x).sum(axis=1) + rng.logistic(size=20_000) > 0)
    return _table(days, "logistic", **{f"x{j}": x[:, j] for j in range(6)}, label=label)


DRIFTING = {
    make.__name__.replace("_", "-"): make
    for make in (shifting_levels, seasons, passing_keys, ending_trend, changing_effects)
}
