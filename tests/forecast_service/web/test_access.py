import http.client

import pytest

from tests.forecast_service.web.serving import PATIENCE_S, READ_TOKEN, TOKEN

CSV = "timestamp,detector,flow_vph,speed_kmh\n2024-05-06T08:05,D00.25,4000,90\n"


def bearing(token):
    return {"Authorization": f"Bearer {token}"}


def test_writing_is_off_without_a_token(serve, database):
    client = serve(database)
    for headers in ({}, {"Authorization": "Bearer"}, bearing("None")):
        answer = client.post("/api/v1/readings", content=CSV, headers=headers)
        assert (answer.status_code, "Writing is off" in answer.text) == (403, True)


def test_only_the_write_token_writes(serve, database):
    client = serve(database, token=TOKEN, read_token=READ_TOKEN)
    for authorization in (b"", b"Bearer", TOKEN, f"Basic {TOKEN}", f"Bearer {TOKEN[:-1]}", b"Bearer \xe9"):
        answer = client.post("/api/v1/readings", content=CSV, headers={"Authorization": authorization})
        assert (answer.status_code, answer.headers["www-authenticate"]) == (401, "Bearer")
    assert client.post("/api/v1/readings", content=CSV, headers=bearing(READ_TOKEN)).status_code == 403
    assert client.post("/api/v1/readings", content=CSV, headers=bearing(TOKEN)).json()["stored"] == 1


def test_every_route_but_the_probes_needs_its_token(serve, database):
    client = serve(database, token=TOKEN, read_token=READ_TOKEN)
    paths = client.get("/openapi.json", headers=bearing(READ_TOKEN)).json()["paths"] | {
        "/openapi.json": ["get"]
    }
    open_to_all = {
        path
        for path, methods in paths.items()
        for method in methods
        if client.request(method, path).status_code != 401
    }
    assert open_to_all == {"/healthz", "/readyz"}
    for token in (READ_TOKEN, TOKEN):
        assert client.get("/api/v1/runs", headers=bearing(token)).status_code == 200
    assert client.get("/api/v1/runs", params={"token": READ_TOKEN}).status_code == 401


@pytest.mark.parametrize(("token", "length", "status"), [("wrong", 100, 401), (TOKEN, 2**30, 413)])
@pytest.mark.parametrize("path", ["readings", "scenarios"])
def test_a_write_is_refused_before_its_body_is_sent(path, token, length, status, client):
    connection = http.client.HTTPConnection(client.base_url.host, client.base_url.port, timeout=PATIENCE_S)
    connection.request("POST", f"/api/v1/{path}", headers=bearing(token) | {"Content-Length": str(length)})
    with connection.getresponse() as answer:
        assert answer.status == status
    connection.close()


def test_a_foreign_host_header_is_refused_unless_the_operator_has_chosen_who_reads(serve, database, reader):
    def status(client, host, path="/api/v1/runs"):
        return client.get(path, headers={"Host": host} | bearing(READ_TOKEN)).status_code

    assert {status(reader, host) for host in ("localhost", "LocalHost:80", "127.0.0.1:8000", "[::1]:1")} == {
        200
    }
    foreign = ("traffic.example", "localhost.example", "127.0.0.1.example:8000", "localhost:1@x.example", "")
    assert {status(reader, host) for host in foreign} == {403}
    assert status(reader, "traffic.example", "/readyz") == 200
    assert status(serve(database, public=True), "traffic.example") == 200
    assert status(serve(database, read_token=READ_TOKEN), "traffic.example") == 200


@pytest.mark.parametrize("path", ["/healthz", "/api/v1/runs/latest/jams", "/docs", "/api/v1/runs?x=%00"])
def test_answers_and_refusals_forbid_a_browser_to_run_them(path, reader):
    headers = reader.get(path).headers
    assert headers["content-security-policy"].startswith("default-src 'none'")
    assert (headers["x-content-type-options"], headers["content-type"]) == ("nosniff", "application/json")
