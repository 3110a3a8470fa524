import math
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ingest.errors import InputError
from tests.ingest.network.maps import Map, assert_same, assert_sound, junction, read, turn_kinds


@pytest.fixture
def drawn(tmp_path):
    return Map(tmp_path)


def test_streets_rivers_and_closed_roads_are_left_out_and_counted(drawn):
    drawn.way((0, 0), (500, 0), (1000, 0))
    drawn.way((0, 90), (300, 90), access="no", motorcar="yes")
    for tags in [
        {"highway": "residential"},
        {"highway": "trunk"},
        {"highway": None, "waterway": "river"},
        {"highway": None, "railway": "rail"},
        {"oneway": "reversible"},
        {"access": "no"},
        {"highway": "construction", "construction": "motorway"},
    ]:
        drawn.way((500, 0), (500, 100 * len(drawn.ways)), **tags)
    network = drawn.network()
    assert network.edges.length_m.tolist() == pytest.approx([1000, 300], abs=1)
    assert network.left_out == {
        "not a motorway": 4,
        "reversible": 1,
        "closed to traffic": 1,
        "under construction": 1,
    }


def test_trunk_roads_come_on_request_and_run_both_ways(drawn):
    drawn.way((0, 0), (1000, 0), highway="trunk")
    with pytest.raises(InputError, match=r"no motorway found.*trunk"):
        drawn.network()
    assert sorted(drawn.network(trunk=True).edges.direction) == ["E", "W"]


def test_carriageways_that_never_meet_and_an_isolated_ring_are_all_kept(drawn):
    drawn.way((0, 0), (1000, 0))
    drawn.way((1000, 30), (0, 30))
    ring = [(500 * math.cos(angle), 2000 + 500 * math.sin(angle)) for angle in np.arange(12) * math.pi / 6]
    drawn.way(*ring[:5])
    drawn.way(*ring[4:9])
    drawn.way(*ring[8:], ring[0])
    network = drawn.network()
    assert_sound(network)
    assert network.edges.length_m.tolist() == pytest.approx(
        [12_000 * math.sin(math.pi / 12), 1000, 1000], abs=2
    )
    assert network.turns.to_numpy().tolist() == [[0, 0]]


@pytest.mark.parametrize(("oneway", "direction"), [(None, "E"), ("yes", "E"), ("-1", "W")])
def test_a_motorway_runs_one_way(drawn, oneway, direction):
    drawn.way((0, 0), (1000, 0), oneway=oneway)
    assert drawn.network().edges.direction.tolist() == [direction]


def test_a_two_way_link_has_no_u_turn_at_either_end(drawn):
    drawn.way((0, 0), (1000, 0), (1600, 0), (3000, 0))
    drawn.link((1000, 0), (1250, -50), (1300, -200))
    drawn.link((1300, -200), (1350, -50), (1600, 0))
    drawn.link((1300, -200), (1300, -300), (1300, -500), oneway="no")
    network = drawn.network()
    assert network.edges.kind.value_counts().to_dict() == {"mainline": 3, "off_ramp": 2, "on_ramp": 2}
    assert turn_kinds(network) == [
        ("mainline", "mainline"),
        ("mainline", "mainline"),
        ("mainline", "off_ramp"),
        ("off_ramp", "off_ramp"),
        ("on_ramp", "mainline"),
        ("on_ramp", "on_ramp"),
    ]


@pytest.mark.parametrize("street", [True, False])
def test_traffic_leaves_at_a_diamond_though_its_ramps_meet(drawn, street):
    drawn.way((0, 0), (1000, 0), (2000, 0), (3000, 0))
    if street:
        drawn.link((1000, 0), (1500, -60), (2000, 0))
        drawn.way((1500, 300), (1500, -60), (1500, -300), highway="primary", name="Mill Lane")
    else:
        drawn.link((1000, 0), (1500, -60))
        drawn.link((1500, -60), (2000, 0))
    network = drawn.network()
    assert set(turn_kinds(network)) == {
        ("mainline", "mainline"),
        ("mainline", "off_ramp"),
        ("on_ramp", "mainline"),
    }
    assert network.edges.name[network.edges.kind == "off_ramp"].item() == ("Mill Lane" if street else "")


def test_a_lane_drop_between_junctions_gets_a_node(drawn):
    drawn.way((0, 0), (400, 0), lanes=3)
    drawn.way((400, 0), (1000, 0), lanes=3, bridge="yes")
    drawn.way((1000, 0), (1700, 0), lanes=2)
    edges = drawn.network().edges
    assert edges.lanes.tolist() == [3, 2]
    assert edges.position_m.tolist() == pytest.approx([0, 1000], abs=1)


def test_a_way_split_in_two_gives_the_same_network(tmp_path):
    drawn = junction(tmp_path)
    whole = drawn.network()
    first = drawn.ways[0]
    drawn.ways.append(first | {"id": 300, "nodes": first["nodes"][1:]})
    first["nodes"] = first["nodes"][:2]
    assert_same(drawn.network(), whole)


@pytest.mark.parametrize(
    ("tags", "lanes", "known"),
    [
        ({}, [2], False),
        ({"lanes": "0"}, [2], False),
        ({"lanes": "many"}, [2], False),
        ({"lanes": "1;1"}, [1], True),
        ({"lanes": "2;3"}, [2], True),
        ({"lanes__forward": "4"}, [4], True),
        ({"oneway": "no", "lanes": "1"}, [1, 1], True),
        ({"oneway": "no", "lanes": "4"}, [2, 2], True),
        ({"oneway": "no", "lanes": "3", "lanes__forward": "2"}, [2, 1], True),
    ],
)
def test_lanes_as_people_tag_them(drawn, tags, lanes, known):
    drawn.way((0, 0), (1000, 0), **tags)
    edges = drawn.network().edges.sort_values("direction")
    assert edges.lanes.tolist() == lanes
    assert set(edges.lanes_known) == {known}


def test_untagged_lanes_make_no_bottleneck_and_no_four_lane_ramp(drawn):
    drawn.way((0, 0), (1000, 0), lanes=4)
    drawn.way((1000, 0), (2000, 0))
    drawn.link((1000, 0), (1400, -60))
    edges = drawn.network().edges
    assert edges.lanes.tolist() == [4, 4, 1]
    assert edges.lanes_known.tolist() == [True, False, False]


def test_every_maxspeed_gives_a_plausible_speed_and_one_warning(drawn, caplog):
    posted = {"65 mph": 104.6, "70|100": 100, "100;80": 100, "120 km/h": 120, "none": 130, "DE:motorway": 130}
    for number, maxspeed in enumerate([*posted, "signals", "0", None]):
        drawn.way((0, 50 * number), (2000 - 100 * number, 50 * number), maxspeed=maxspeed, lanes=2)
    speed_kmh = drawn.network().edges.speed_limit_mps * 3.6
    assert speed_kmh[:6].tolist() == pytest.approx(list(posted.values()), abs=0.1)
    assert speed_kmh[6:].between(100, 130).all()
    (warning,) = caplog.messages
    assert warning.startswith("5 of 9 edges have no number for maxspeed")


@pytest.mark.parametrize(("ins", "outs"), [(2, 2), (3, 2), (3, 3), (1, 3), (0, 2), (2, 0)])
def test_every_edge_into_a_junction_leads_to_every_edge_out(drawn, ins, outs):
    for number in range(ins):
        drawn.way((-1000, 100 * number), (0, 0))
    for number in range(outs):
        drawn.way((0, 0), (1000, 100 * number))
    network = drawn.network()
    assert_sound(network)
    assert (len(network.edges), len(network.turns)) == (ins + outs, ins * outs)
    assert network.edges.carriageway.nunique() == max(ins, outs)


def test_parallel_edges_a_loop_and_a_tiny_edge_are_kept(drawn):
    drawn.way((0, 0), (500, 0), lanes=3)
    drawn.way((500, 0), (504, 0), lanes=4)
    drawn.way((504, 0), (1000, 40), (1500, 0), lanes=2)
    drawn.way((504, 0), (1000, -40), (1500, 0), lanes=2)
    drawn.way((1500, 0), (2000, 0), (2500, 0), lanes=3)
    drawn.link((2000, 0), (2100, 20), (2100, 200), (1900, 200), (1900, 20), (2000, 0))
    network = drawn.network()
    assert_sound(network)
    assert sorted(network.edges.length_m) == pytest.approx([4, 500, 500, 500, 764, 999, 999], abs=1)


def test_carriageways_that_share_their_end_do_not_turn_into_each_other(drawn):
    drawn.way((0, 0), (500, 0), (1000, 15))
    drawn.way((1000, 15), (500, 30), (0, 30))
    network = drawn.network()
    assert len(network.edges) == 2
    assert network.turns.empty


@pytest.mark.parametrize("highway", ["motorway", "motorway_link"])
def test_a_carriageway_follows_its_road_round_the_corner(drawn, highway):
    drawn.way((0, 0), (1000, 0), ref="I 9", lanes=5)
    drawn.way((1000, 0), (3000, 0), ref="SR 4", lanes=4)
    drawn.way((1000, 0), (1300, 100), (1400, 400), highway=highway, ref="I 9", lanes=2)
    drawn.way((1400, -900), (1400, 400), ref="SR 8", lanes=3)
    drawn.way((1400, 400), (1400, 3000), ref="I 9", lanes=4)
    edges = drawn.network().edges
    assert edges[edges.carriageway == 0][["road", "kind", "lanes"]].to_numpy().tolist() == [
        ["I 9", "mainline", lanes] for lanes in (5, 2, 4)
    ]


def test_a_carriageway_stays_whole_where_the_road_parts_and_joins(drawn):
    drawn.way((0, 0), (1000, 0), ref="A1", lanes=5)
    drawn.way((1000, 0), (1500, 20), ref="A1", lanes=3)
    drawn.way((1500, 20), (3000, 0), ref="A1", lanes=2)
    drawn.way((1000, 0), (1500, -20), ref="A1", lanes=2)
    drawn.way((1500, -20), (3000, 0), ref="A1", lanes=3)
    drawn.way((3000, 0), (4000, 0), ref="A1", lanes=5)
    network = drawn.network()
    assert_sound(network)
    assert network.edges.lanes[network.edges.carriageway == 0].tolist() == [5, 2, 3, 5]


def test_ramps_and_junctions_are_named_by_their_signs(tmp_path):
    drawn = junction(tmp_path)
    assert "Exit 12" in set(drawn.network().nodes.name)
    drawn.ways[2]["tags"]["destination"] = "Mill Lane;Harbour"
    drawn.way((2900, -900), (2900, -400), (2900, -2), ref="A 9")
    drawn.link((2500, 0), (2800, -50), (2900, -2), ref="A 7")
    drawn.way((2900, -2), (3300, 900), ref="A 9")
    network = drawn.network()
    links = network.edges[network.edges.kind != "mainline"]
    assert sorted(links[["kind", "road", "direction", "name"]].to_numpy().tolist()) == [
        ["connector", "A 7", "E", ""],
        ["off_ramp", "A 7", "E", "Mill Lane / Harbour"],
        ["on_ramp", "A 7", "E", ""],
    ]
    assert set(network.nodes.name) == {"", "Mill Lane / Harbour"}
    drawn.node((1000, 0), name="Millbrook")
    assert set(drawn.network().nodes.name) == {"", "Millbrook"}


@pytest.mark.parametrize("source", ["role", "route", "ref", "ramp", "none"])
def test_the_signed_direction_beats_the_heading(drawn, source):
    way = drawn.way((0, 0), (0, 1000), (0, 2000), ref="I 9 West" if source == "ref" else "I 9")
    drawn.link((60, 600), (0, 1000), destination__ref="I 9 West" if source == "ramp" else None)
    tags = {"route": "road", "ref": "9"} | ({"direction": "west"} if source == "route" else {})
    members = [{"type": "way", "ref": way, "role": "west" if source == "role" else "forward"}]
    drawn.relations.append({"type": "relation", "id": 1, "tags": tags, "members": members})
    for path in (drawn.xml(), drawn.json()):
        edges = read(path).edges
        assert set(edges.road + " " + edges.direction) == {"I 9 N" if source == "none" else "I 9 W"}


POINTS = st.tuples(st.integers(0, 3), st.integers(0, 3)).map(lambda point: (300 * point[0], 300 * point[1]))
WAYS = st.tuples(st.lists(POINTS, min_size=2, max_size=5), st.booleans(), st.booleans(), st.integers(0, 2))


@given(st.lists(WAYS, min_size=1, max_size=7))
def test_any_tangle_of_ways_keeps_each_metre_once(tmp_path_factory, ways):
    drawn = Map(tmp_path_factory.mktemp("tangle"))
    steps = set()
    for points, link, both_ways, lanes in [([(0, 0), (300, 0)], False, False, 2), *ways]:
        (drawn.link if link else drawn.way)(
            *points, oneway="no" if both_ways else "yes", lanes=lanes, ref="A1"
        )
        steps |= set(pairwise(points))
        steps |= set(pairwise(points[::-1])) if both_ways else set()
    network = drawn.network()
    assert_sound(network)
    assert network.length_m == pytest.approx(sum(math.dist(*step) for step in steps), rel=1e-3)
