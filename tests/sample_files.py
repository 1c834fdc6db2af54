"""The simulated files that the manual's examples, and the tests of the ways in, work on."""

import sys
from pathlib import Path

import numpy as np


def events(rows=3000):
    generator = np.random.default_rng(0)
    x = (generator.normal(size=(rows, 4)) * [1, 2, 0.5, 10]).round(3)
    return x, (x @ [1.5, -0.5, 1, 0] + generator.logistic(size=rows) > 0).astype(int)


def houses(rows=500):
    generator = np.random.default_rng(1)
    x = generator.uniform([30, 1, 0], [200, 8, 90], size=(rows, 3)).round()
    return x, (x @ [3, 10, -1] + 100 + generator.normal(scale=5, size=rows)).round(1)


def write_csv(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), "%g", ",", header=header, comments="")


def write_sample_files(folder):
    x, y = events()
    write_csv(folder / "events.csv", "label,x1,x2,x3,x4", y, x)
    write_csv(folder / "new-events.csv", "x1,x2,x3,x4", x[:20])
    x, y = houses()
    write_csv(folder / "houses.csv", "price,area,rooms,age", y, x)
    notes = ["a poor fit", "fits well and looks great"]
    lines = [f"{n % 2},{n % 5},order {n}: {notes[n % 2]}\n" for n in range(200)]
    (folder / "reviews.csv").write_text("".join(["label,size,review\n", *lines]))


if __name__ == "__main__":
    write_sample_files(Path(*sys.argv[1:]))
