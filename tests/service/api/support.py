from tests.live_server import wait_for

TOKEN = "a-token-for-tests"
ENDLESS = {"epochs": 10**6, "features": {"kind": "fourier", "count": 256}}


def refusal(response):
    """(status, code, field) of a reply that must have the error's exact shape."""
    body = response.json()
    assert list(body) == ["error"], body
    assert list(body["error"]) == ["code", "message", "field"]
    assert body["error"]["message"]
    return response.status_code, body["error"]["code"], body["error"]["field"]


def start_endless(server, dataset="events", **spec):
    """The id of a job that is under way and will not end by itself."""
    job_id = server.post("/v1/jobs", dataset=dataset, **ENDLESS | spec)["id"]
    advance(server, job_id)
    return job_id


def advance(server, job_id, points=2):
    """Wait for more points."""
    wanted = len(server.points(job_id)) + points

    def reached():
        job = server.get(f"/v1/jobs/{job_id}")
        assert job["status"] in ("queued", "running"), job
        return job["result"] and job["result"]["seq"] >= wanted

    wait_for(reached, interval=0.02)


def assert_unbroken(points):
    assert [point["seq"] for point in points] == list(range(1, len(points) + 1))
    steps = [point["step"] for point in points]
    assert steps == sorted(set(steps))
    seconds = [point["seconds"] for point in points]
    assert seconds == sorted(seconds)
    whole = [point["epoch"] for point in points if point["epoch"] % 1 == 0]
    assert whole == list(range(len(whole)))


def table(rows=200, labels=("no", "yes")):
    """CSV whose label follows the sign of the column `x`."""
    lines = [
        f"{row % 7},{(-1) ** row * (1 + row % 5)},{labels[1 - row % 2]}" for row in range(rows)
    ]
    return "\n".join(["noise,x,label", *lines]) + "\n"
