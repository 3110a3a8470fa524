import pandas as pd

from tests.motorway import Motorway, at

TABLES = "readings detectors network turning demand runs jams fronts arrivals speeds"


def test_both_engines_give_the_same_tables_from_import_to_export(tmp_path, postgres_url):
    services = []
    for database in (None, postgres_url):
        road = Motorway(tmp_path, {3: 3, 4: 2}, junctions={1: "Città"}, database=database)
        road.store_queue(at("08:00"), 2, 3, 4400, 4000)
        road.service.calibrate()
        road.service.nowcast(at=at("08:00"))
        services.append(road.service)
    assert len(services[1].export("fronts")) == 2 * 61
    for what in TABLES.split():
        file, server = (
            service.export(what).drop(columns=["solve_seconds", "created_at"], errors="ignore")
            for service in services
        )
        pd.testing.assert_frame_equal(file, server, check_exact=True, obj=what)
