"""What each version wrote: a server's home folder and pickles, beside the answers that it gave."""

import io
import json
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import promise
from tests.live_server import LiveServer
from tests.service.api.support import assert_unbroken

VERSIONS = sorted((Path(__file__).parent / "formats").glob("version-*"))
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


@pytest.fixture(scope="module", params=VERSIONS, ids=lambda folder: folder.name)
def folder(request):
    return request.param


@pytest.fixture(scope="module")
def answers(folder):
    return json.loads((folder / "answers.json").read_text())


@pytest.fixture(scope="module")
def server(folder, tmp_path_factory):
    home = shutil.copytree(folder / "home", tmp_path_factory.mktemp("stored") / "home")
    with LiveServer(home, workers=1) as server:
        yield server


def probabilities(server, job, answers):
    return server.post(f"/v1/jobs/{job['id']}/predict", rows=answers["rows"])["probabilities"]


def contains(now, then):
    if isinstance(then, dict):
        return all(contains(now[name], value) for name, value in then.items())
    return now == then


def test_its_finished_job_is_whole_and_predicts_as_it_did(server, answers):
    job = dict(answers["jobs"]["finished"])
    assert len(server.points(job["id"])) == job.pop("points")
    assert contains(server.get(f"/v1/jobs/{job['id']}"), job)
    found = probabilities(server, job, answers)
    np.testing.assert_allclose(found, answers["probabilities"], atol=1e-5)
    with promise.Client(server.url) as client:
        loss = client.report(job["id"]).metrics["loss"]
    assert loss == pytest.approx(job["result"]["test_loss"], rel=1e-4)


def test_its_cancelled_job_resumes_to_the_model_of_an_unbroken_run(server, answers):
    job, unbroken = answers["jobs"]["cancelled"], answers["resumed"]
    before = server.points(job["id"])
    server.post(f"/v1/jobs/{job['id']}/resume", epochs=unbroken["epochs"])
    assert server.finished(job["id"])["status"] == "succeeded"
    assert_unbroken(points := server.points(job["id"]))
    assert points[: job["points"]] == before
    found = probabilities(server, job, answers)
    np.testing.assert_allclose(found, unbroken["probabilities"], atol=1e-4)


def test_its_pickles_predict_as_they_did(folder, answers):
    objects = pickle.loads((folder / "objects.pickle").read_bytes())
    found = objects["model"].predict_proba(answers["rows"])
    np.testing.assert_allclose(found, answers["probabilities"], atol=1e-5)
    assert (objects["job"].result.epoch, objects["dataset"].train_rows) == (3, 240)
    assert objects["estimators"].keys() == answers["estimators"].keys()
    for name, estimator in objects["estimators"].items():
        for copy in (estimator, pickle.loads(pickle.dumps(estimator))):
            predict = getattr(copy, "predict_proba", copy.predict)
            np.testing.assert_allclose(
                predict(answers["x"]), answers["estimators"][name], atol=1e-5
            )


@pytest.mark.slow
def test_pickles_predict_the_same_on_another_kind_of_cpu(tmp_path):
    x = np.random.default_rng(0).standard_normal((200, 3))
    fresh = promise.PromiseClassifier(features={"kind": "fourier", "count": 40}).fit(x, x[:, 0] > 0)
    answers = json.loads((VERSIONS[0] / "answers.json").read_text())
    expected = [answers["estimators"]["fourier"], fresh.predict_proba(answers["x"])]
    (tmp_path / "fresh.pickle").write_bytes(pickle.dumps({"estimators": {"fourier": fresh}}))
    program = f"""
import pickle, sys
files = (pickle.load(open(path, "rb")) for path in sys.argv[1:])
print([file["estimators"]["fourier"].predict_proba({answers["x"]}).tolist() for file in files])
"""
    paths = VERSIONS[0] / "objects.pickle", tmp_path / "fresh.pickle"
    elsewhere = os.environ | {"NUMBA_CPU_NAME": "generic"}
    printed = subprocess.check_output([sys.executable, "-c", program, *paths], env=elsewhere)
    np.testing.assert_allclose(json.loads(printed), expected, atol=1e-5)


def test_a_new_pickle_names_only_public_classes():
    class Listing(pickle.Unpickler):
        def find_class(self, module, name):
            named.add((module, name))
            return super().find_class(module, name)

    x, named = np.random.default_rng(0).standard_normal((50, 3)), set()
    fitted = promise.PromiseRegressor(features={"kind": "relu", "count": 8}).fit(x, x[:, 0])
    fitted.predict(x)
    Listing(io.BytesIO(pickle.dumps(fitted))).load()
    ours = {name for module, name in named if module.startswith("promise")}
    assert ours == {"PromiseRegressor", "load_model"}
