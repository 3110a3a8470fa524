import pandas as pd

from tests.forecast_service.store.contents import outsider
from tests.ingest.network.maps import junction
from tests.motorway import ZONE, Motorway, at


def view(url, name, order):
    with outsider(url).connect() as connection:
        return pd.read_sql(f"SELECT * FROM {name} ORDER BY {order}", connection)


def in_common_types(table):
    times = {name: pd.to_datetime(table[name], utc=True).dt.as_unit("s") for name in table.filter(like="_at")}
    numbers = {name: table[name].astype(float) for name in ("incident", "joins") if name in table}
    return table.assign(**times, **numbers)


def test_views_show_the_run_stored_last_as_export_does(tmp_path, database_url):
    road = Motorway(tmp_path, {3: 3, 4: 2}, junctions={1: "Città"}, database=database_url)
    for clock in ("08:00", "07:00"):
        road.store_queue(at(clock), 2, 3, 4400, 4000)
    road.service.calibrate()
    for clock in ("08:00", "07:00"):
        road.service.nowcast(at=at(clock))
    road.service.import_network(junction(tmp_path).json(), timezone=ZONE)

    fronts, runs = view(database_url, "latest_fronts", "id"), view(database_url, "forecast_runs", "run_id")
    assert fronts.id.tolist() == list(range(1, 2 * 61 + 1))
    assert (set(fronts.run_id), set(fronts.road), set(fronts.lead_min)) == ({2}, {"A 7"}, set(range(61)))
    assert pd.Timestamp(fronts.issued_at[0]) == pd.Timestamp("2024-05-06T05:00Z")
    assert runs.jams.tolist() == [1, 1]
    shown = {
        "fronts": fronts.drop(columns=["id", "run_id", "lead_min"]),
        "jams": view(database_url, "latest_jams", "jam").drop(columns="run_id"),
        "runs": runs.drop(columns="jams"),
    }
    for what, table in shown.items():
        exported = road.service.export(what)[table.columns]
        pd.testing.assert_frame_equal(
            in_common_types(table), in_common_types(exported), check_dtype=False, atol=0.0011, rtol=0
        )
