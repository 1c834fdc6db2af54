from tests.live_server import wait_for


def test_a_search_moves_the_jobs_bar_and_a_resume_keeps_its_seconds(server):
    server.simulate("searched", 3000)
    spec = {"l2": [0.1, 1], "epochs": 3000, "features": {"kind": "fourier", "count": 64}}
    path = f"/v1/jobs/{server.post('/v1/jobs', dataset='searched', **spec)['id']}"

    def when(condition):
        return wait_for(lambda: condition(job := server.get(path)) and job)

    when(lambda job: job["progress"] > 0 and job["seconds"] > 1)
    stopped = server.post(f"{path}/cancel")
    assert stopped["result"] is None
    server.post(f"{path}/resume")
    resumed = when(lambda job: job["seconds"] != stopped["seconds"])
    server.post(f"{path}/cancel")
    assert resumed["seconds"] > stopped["seconds"]
    assert resumed["progress"] >= stopped["progress"]
