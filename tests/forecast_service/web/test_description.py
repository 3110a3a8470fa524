"""The API against its own OpenAPI description."""

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_headers_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from forecast_service.store import feeds, slots
from tests.forecast_service.web.serving import NOW_S, TOKEN

CHECKS = [
    not_a_server_error,
    status_code_conformance,
    content_type_conformance,
    response_headers_conformance,
    response_schema_conformance,
]
TABLES = {
    "network": "Edge",
    "detectors": "Detector",
    "runs": "Run",
    "runs/{run_id}/jams": "Jam",
    "runs/{run_id}/fronts": "Front",
    "runs/{run_id}/arrivals": "Arrival",
    "runs/{run_id}/speeds": "Speed",
    "travel-time": "TravelTime",
    "slots": "Slot",
    "feeds": "Feed",
}


@pytest.fixture
def schema(client):
    return schemathesis.openapi.from_dict(client.get("/openapi.json").json())


def call(case, client):
    headers = {"Authorization": f"Bearer {TOKEN}"}
    return case.call_and_validate(base_url=str(client.base_url), headers=headers, checks=CHECKS, timeout=120)


def test_rows_have_exactly_the_described_columns_and_types(schema, client, database):
    with database.writing() as connection:
        slots.save_skipped(connection, {int(NOW_S): "an outage"})
        feeds.save_feed(connection, feeds.FeedState("loops", "folder", int(NOW_S)))
    for path, name in TABLES.items():
        operation, row = schema[f"/api/v1/{path}"]["GET"], schema.raw_schema["components"]["schemas"][name]
        query = {"from": "D00.25", "to": "D11.25"} if path == "travel-time" else {}
        of_run = {"run_id": "latest"} if "{" in path else {}
        found = call(operation.Case(path_parameters=of_run, query=query), client).json()["rows"]
        assert set(found[0]) == set(row["properties"]) == set(row["required"])
        if "latitude" in found[0] or path == "network":
            assert call(operation.Case(path_parameters=of_run, query={"format": "geojson"}), client).json()[
                "features"
            ]


def test_generated_requests_find_no_server_error_and_no_undescribed_answer(schema, client):
    operations = [found.ok() for found in schema.get_all_operations()]
    assert len(operations) > len(TABLES)
    for operation in operations:
        for mode in GenerationMode:
            try_operation(operation, mode, client)


def try_operation(operation, mode, client):
    if mode is GenerationMode.NEGATIVE and not (
        operation.query or operation.path_parameters or operation.body
    ):
        return

    @settings(max_examples=12, phases=[Phase.generate], suppress_health_check=list(HealthCheck))
    @given(st.data())
    def attempt(data):
        call(data.draw(operation.as_strategy(generation_mode=mode)), client)

    attempt()
