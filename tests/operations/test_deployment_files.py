"""What can be known about the deployment files without running them."""

import json
import subprocess
import sys

import kubernetes_validate
import pytest

from tests.operations.containers import (
    KUBERNETES,
    ROOT,
    compose_containers,
    compose_file,
    dockerfile,
    image_variables,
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


def test_the_image_is_built_from_files_in_its_context_and_drops_root():
    ignore = (ROOT / ".dockerignore").read_text().splitlines()
    copies = [rest.split() for name, rest in dockerfile() if name == "COPY"]
    sources = {source for words in copies if "--from=build" not in words for source in words[:-1]}
    assert sources == {line[1:] for line in ignore if line.startswith("!")}
    assert all((ROOT / source).exists() for source in sources)
    last = dict(dockerfile())
    assert int(last["USER"].partition(":")[0]) > 0
    command = json.loads(last["CMD"])
    assert compose_containers()["api"].command[: len(command)] == command


def test_compose_publishes_only_the_api_and_shares_the_datasets():
    services = compose_file()["services"]
    published = {role: service["ports"] for role, service in services.items() if "ports" in service}
    assert published == {"api": ["127.0.0.1:8000:8000"]}
    (shared,) = services["worker"]["volumes"]
    assert shared.removesuffix(":ro") in services["api"]["volumes"]
    for setting in ("PROMISE_HOME", "PROMISE_STORE"):
        assert image_variables()[setting].startswith(shared.split(":")[1] + "/")


def test_pods_mount_claims_where_the_image_keeps_its_files():
    def claims(role):
        pod = pods()[role]["spec"]
        volumes = {volume["name"]: volume.get("persistentVolumeClaim") for volume in pod["volumes"]}
        mounts = pod["containers"][0]["volumeMounts"]
        return {m["mountPath"]: claim["claimName"] for m in mounts if (claim := volumes[m["name"]])}

    home, store = (image_variables()[name] for name in ("PROMISE_HOME", "PROMISE_STORE"))
    modes = {
        claim["metadata"]["name"]: claim["spec"]["accessModes"]
        for claim in manifests("PersistentVolumeClaim")
    }
    assert claims("worker") == {store: claims("api")[store]}
    assert modes[claims("api")[store]] == ["ReadWriteMany"]
    assert modes[claims("api")[home]] == ["ReadWriteOnce"]


def test_each_service_leads_to_its_own_pods_port():
    reached = {
        (service["metadata"]["name"], role, service["spec"]["ports"][0]["port"])
        for service in manifests("Service")
        for role, pod in pods().items()
        if selects(service["spec"]["selector"], pod["metadata"]["labels"])
        and service["spec"].get("type", "ClusterIP") == "ClusterIP"
    }
    assert reached == {("promise-api", "api", 8000), ("promise-scheduler", "scheduler", 8786)}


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
