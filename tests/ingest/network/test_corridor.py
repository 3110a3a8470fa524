import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ingest.detectors.placement import place_detectors
from ingest.errors import InputError
from ingest.network import build_corridor
from tests.ingest.network.maps import assert_sound, degrees, detectors, shared_detectors, turn_kinds


def corridor(*rows):
    return build_corridor(detectors(*rows), timezone="UTC")


def stations(*positions_m, **columns):
    return [{"position_m": position_m} | columns for position_m in positions_m]


def ramps(network):
    """Each ramp's kind, whether it is assumed, and the position of its node."""
    edges = network.edges
    mainline = edges[edges.kind == "mainline"]
    node_m = dict(zip(mainline.from_node, mainline.position_m, strict=True))
    return sorted(
        (node_m[edge.to_node if edge.kind == "on_ramp" else edge.from_node], edge.kind, edge.assumed)
        for edge in edges[edges.kind != "mainline"].itertuples()
    )


def test_a_gap_with_no_known_ramps_gets_an_assumed_pair_at_its_middle():
    network = corridor({"position_m": 5000, "lanes": 4}, {"position_m": 6000})
    assert ramps(network) == [(5500, "off_ramp", True), (5500, "on_ramp", True)]
    assert turn_kinds(network) == [
        ("mainline", "mainline"),
        ("mainline", "off_ramp"),
        ("on_ramp", "mainline"),
    ]
    assert network.edges[["lanes", "lanes_known"]][:2].to_numpy().tolist() == [[4, True], [4, False]]
    assert network.length_m == 1500
    assert network.edges.geometry.isna().all()


def test_ramps_at_a_stations_postmile_leave_before_it_and_join_after_it():
    at_station = [{"position_m": 1000, "kind": kind} for kind in ("on_ramp", "off_ramp")]
    assert ramps(corridor(*stations(0, 1000, 2000), *at_station)) == [
        (950, "off_ramp", False),
        (950, "on_ramp", True),
        (1050, "off_ramp", True),
        (1050, "on_ramp", False),
    ]


def test_ramps_close_together_share_a_node():
    network = corridor(*stations(0, 2000), *stations(800, 840, 1400, kind="on_ramp"))
    assert [ramp[0] for ramp in ramps(network) if not ramp[2]] == [820, 820, 1400]


def test_geometry_runs_through_the_stations_and_over_one_without_coordinates():
    network = corridor(
        {"position_m": 0, "at": (0, 0)}, {"position_m": 1000}, {"position_m": 2000, "at": (0, 2000)}
    )
    np.testing.assert_allclose(
        network.edges.geometry[1].coords, [degrees(0, 500), degrees(0, 1500)], atol=1e-5
    )
    assert network.nodes.latitude.notna().all()


@pytest.mark.parametrize(("told", "order"), [({"direction": "W"}, [2, 0, 1]), ({"bearing": 80}, [0, 2, 1])])
def test_positions_come_from_coordinates_where_the_direction_is_known(told, order):
    table = detectors(*({"at": (x, 0)} | told for x in (0, 1500, 600)), {"at": (1000, 20), "kind": "on_ramp"})
    network = build_corridor(table, timezone="UTC")
    placed = place_detectors(table, network)
    assert placed.edge[:3].tolist() == order
    assert network.edges.edge[placed.edge[3]] == "on-d3"
    assert network.edges.length_m[:3].sum() == pytest.approx(2000, abs=2)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (stations(0, road="A1") + stations(900, road="N1"), "2 roads: A1, N1"),
        (stations(0, direction="N") + stations(900, direction="S"), "2 directions: N, S"),
        (stations(0, 0) + stations(900, kind="on_ramp"), "two positions or more, and these have 1"),
        ([{}, {}], "these have 0"),
        ([], "these have 0"),
        ([{"at": (0, 0)}, {"at": (900, 0)}], "which way"),
        ([{"at": at, "direction": "E"} for at in [(0, 0), (900, 0), (1800, 0), (900, 800)]], "one line"),
    ],
)
def test_detectors_that_make_no_corridor_are_refused(rows, cause):
    with pytest.raises(InputError, match=cause):
        corridor(*rows)


def assert_each_detector_has_its_own_edge(table):
    network = build_corridor(table, timezone="UTC")
    assert_sound(network)
    placed = place_detectors(table, network)
    assert placed.edge.is_unique
    edges = network.edges.loc[placed.edge].reset_index(drop=True)
    assert edges.kind.tolist() == table.kind.tolist()
    assert not edges.assumed.any()
    assert ((placed.offset_m > 0) & (placed.offset_m < edges.length_m)).all()
    assert (edges.lanes == table.lanes)[table.lanes.notna()].all()
    mainline = table.kind == "mainline"
    np.testing.assert_allclose(
        (edges.position_m + placed.offset_m)[mainline], table.position_m[mainline], atol=1e-6
    )
    for kind in ("on_ramp", "off_ramp"):
        gaps = np.searchsorted(
            np.sort(table.position_m[mainline]), [at for at, of, _ in ramps(network) if of == kind]
        )
        assert set(gaps) >= set(range(1, mainline.sum()))


POSITIONS = st.integers(-300, 300).map(lambda step: 10 * step)


@settings(max_examples=20)
@given(
    st.lists(POSITIONS, min_size=2, max_size=8, unique=True),
    st.lists(st.tuples(POSITIONS, st.sampled_from(["on_ramp", "off_ramp"])), max_size=8),
    st.booleans(),
)
def test_any_detectors_get_their_own_edges(stations_m, ramp_rows, located):
    rows = [(at, "mainline") for at in stations_m] + ramp_rows
    assert_each_detector_has_its_own_edge(
        detectors(
            *(
                {"position_m": at, "kind": kind, "lanes": 1 + number % 4}
                | ({"at": (at, 0)} if located else {})
                for number, (at, kind) in enumerate(rows)
            )
        )
    )


@pytest.mark.parametrize("name", ["i15-north", "i210-west", "i405-north"])
def test_real_corridors_give_each_detector_its_own_edge(shared, name):
    assert_each_detector_has_its_own_edge(shared_detectors(shared, name))
