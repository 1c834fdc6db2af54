import re
from typing import get_args

import pytest
from pydantic import BaseModel

from promise import __version__
from promise.contract import jobs
from promise.contract.datasets import ImportOptions
from promise.contract.jobs import JobSpec
from service.cli.train import IMPORT_FLAGS, JOB_FLAGS

COMMANDS = """serve demo train predict fetch datasets jobs watch cancel resume worker
    score scorings delete"""


@pytest.mark.parametrize("command", COMMANDS.split())
def test_every_command_is_listed_and_has_an_example(run, command):
    assert f"\n  {command} " in run("").out
    assert re.search(rf"Examples?:\n +promise {command}\b", run(f"{command} --help").out)


def test_version(run):
    assert run("--version").out == f"promise {__version__}\n"


def field_paths(model, prefix=""):
    for name, field in model.model_fields.items():
        if isinstance(field.default, BaseModel):
            yield from field_paths(type(field.default), f"{name}.")
        else:
            yield prefix + name


def test_train_has_a_flag_for_every_field_and_its_help_names_every_kind(run):
    assert {*JOB_FLAGS.values(), "dataset"} == set(field_paths(JobSpec))
    assert set(IMPORT_FLAGS) == set(ImportOptions.model_fields)
    words = set(re.findall(r"\w+", run("train --help").out))
    for kinds in [value for name, value in vars(jobs).items() if name.endswith("Kind")]:
        assert set(get_args(kinds)) <= words


@pytest.mark.parametrize(
    ("words", "code", "cause"),
    [
        ("trian", 2, "Did you mean 'train'"),
        ("train", 2, "Give a FILE"),
        ("train --dataset d --label y", 2, "Give a FILE"),
        ("train absent.csv", 2, "absent.csv"),
        ("train houses.csv", 2, "price"),
        ("train houses.csv --label price --loss logistic", 2, "The flag is --loss"),
        ("train events.csv --epochs many", 2, "'--epochs'"),
        ("train events.csv --rank 0", 2, "--rank: "),
        ("train events.csv --l2 nan", 2, "--l2: "),
        ("train events.csv --optimizer adam", 2, "'katyusha'"),
        ("train events.csv --test-rows 5 --test-fraction 0.5", 2, "only one of"),
        ("train events.csv -o absent/model.npz", 2, "not in a folder"),
        ("train events.csv -o temporary", 2, "is a folder"),
        ("train events.csv -o ./events.csv", 2, "overwrite the data"),
        ("predict absent.npz events.csv", 2, "absent.npz"),
        ("predict events.csv events.csv", 2, "events.csv"),
        ("serve --port 70000", 2, "--port: "),
        ("jobs", 1, "Start a server with `promise serve`"),
        ("watch", 2, "Missing argument"),
    ],
)
def test_a_mistake_is_one_line(run, words, code, cause):
    result = run(words, expect=code)
    lines = [line for line in result.err.splitlines() if not line.startswith("Importing")]
    assert len(lines) == 1
    assert lines[0].startswith("error: ")
    assert cause in lines[0]
    assert result.out == ""


def test_an_error_cannot_carry_terminal_escapes(run):
    shown = run("train", "[/red]\x1b[2J.csv", expect=2).err
    assert "\x1b" not in shown
    assert "[/red]" in shown
