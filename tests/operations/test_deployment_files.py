"""The deployment files' schemas, version and security. test_deployment_commands.py runs them."""

import subprocess
import sys

import kubernetes_validate
import pytest
import yaml

from promise.version import __version__
from tests.operations.containers import (
    KUBERNETES,
    ROOT,
    compose_file,
    dockerfile,
    manifests,
)


def selects(selector, labels):
    return selector.items() <= labels.items()


def pods():
    templates = [item["spec"]["template"] for item in manifests("Deployment")]
    return {pod["spec"]["containers"][0]["name"]: pod for pod in templates}


def test_the_compose_file_fits_its_schema():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    subprocess.run([*check, ROOT / "docker-compose.yml"], check=True)


@pytest.mark.parametrize("release", ["1.30", "1.37"])
def test_every_manifest_is_applied_and_fits_its_schema(release):
    documents = sum(path.read_text().count("\nkind: ") for path in KUBERNETES.glob("*.yaml"))
    assert len(manifests()) == documents - 1  # the kustomization itself
    for manifest in manifests():
        assert kubernetes_validate.validate(manifest, release, strict=True) == release


def test_kubernetes_runs_the_image_of_this_version():
    (image,) = yaml.safe_load((KUBERNETES / "kustomization.yaml").read_text())["images"]
    assert image["newTag"] == __version__


def test_the_files_that_the_image_copies_are_in_its_build_context():
    ignore = (ROOT / ".dockerignore").read_text().splitlines()
    copies = [rest.split() for name, rest in dockerfile() if name == "COPY"]
    for source in (s for words in copies if "--from=build" not in words for s in words[:-1]):
        assert f"!{source}" in ignore and (ROOT / source).exists()


def test_the_image_does_not_run_as_root():
    assert int(dict(dockerfile())["USER"].partition(":")[0]) > 0


def test_the_scheduler_and_workers_are_not_published():
    services = compose_file()["services"]
    published = {role: service["ports"] for role, service in services.items() if "ports" in service}
    assert published == {"api": ["127.0.0.1:8000:8000"]}
    assert {item["spec"].get("type", "ClusterIP") for item in manifests("Service")} == {"ClusterIP"}


def admits(target, caller_labels, port):
    """Kubernetes' rule: a pod that no policy selects is open; otherwise any rule may allow."""
    policies = [
        policy["spec"]
        for policy in manifests("NetworkPolicy")
        if selects(policy["spec"]["podSelector"]["matchLabels"], target["metadata"]["labels"])
    ]

    def allows(rule):
        peers = [peer["podSelector"]["matchLabels"] for peer in rule.get("from", [])]
        ports = [entry["port"] for entry in rule.get("ports", [])]
        known = not peers or any(selects(peer, caller_labels) for peer in peers)
        return known and (not ports or port in ports)

    return not policies or any(allows(rule) for policy in policies for rule in policy["ingress"])


def test_network_policies_admit_strangers_to_the_api_alone():
    doors = [(role, port) for role in pods() for port in (8000, 8786, 40123)]

    def open_to(labels):
        return [(role, port) for role, port in doors if admits(pods()[role], labels, port)]

    assert open_to({"app.kubernetes.io/name": "another"}) == [("api", 8000)]
    for pod in pods().values():
        assert open_to(pod["metadata"]["labels"]) == doors
