import copy
import csv
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from forecast_service.cases.files import read_case
from forecast_service.cases.plot import plot_solution
from forecast_service.cases.run import solve_case, write_samples
from ingest.errors import InputError

PARABOLA = {"kind": "greenshields", "free_speed": 1, "jam_density": 1}
SKEWED = {"kind": "skewed", "free_speed": 2, "capacity": 0.3, "jam_density": 1, "wave_speed": 0.5}
FORK = {
    "edges": [
        {"id": "in", "from": "A", "to": "N", "length": 1, "flux": PARABOLA, "initial": [[0, 0.2], [1, 0.2]]},
        {"id": "left", "from": "N", "to": "B", "length": 1, "flux": SKEWED},
        {"id": 3, "from": "N", "to": "C", "length": 2, "flux": PARABOLA},
    ],
    "nodes": [{"id": "A", "density": 0.2}, {"id": "N", "turning": {"in": {"left": 0.75, "3": 0.25}}}],
}


def read(folder, content, encoding="utf-8"):
    path = folder / "case.json"
    path.write_text(content if isinstance(content, str) else json.dumps(content), encoding=encoding)
    return read_case(path)


def test_fork_of_mixed_fluxes_splits_its_flow(tmp_path):
    simulation = solve_case(read(tmp_path, FORK), until=2).simulation
    assert simulation.entered() == pytest.approx([0.32, 0.24, 0.08])


def test_dense_road_outside_an_exit_limits_the_outflow(tmp_path):
    case = {"edges": FORK["edges"][:1], "nodes": [{"id": "A", "density": 0.2}, {"id": "N", "density": 0.9}]}
    assert solve_case(read(tmp_path, case), until=1).simulation.left() == pytest.approx([0.09])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_file_saved_on_windows_is_the_same_case(tmp_path, encoding):
    assert read(tmp_path, FORK, encoding) == read(tmp_path, FORK)


def test_every_fault_is_listed_at_once(tmp_path):
    case = copy.deepcopy(FORK)
    case["edges"][0] |= {"length": -1, "initial": [[0, 1.5], [1, 2]]}
    case["edges"][1] |= {"flux": {"kind": "skewed", "free_speed": "fast"}, "lenght": 1}
    case["nodes"][0]["density"] = 7
    case["nodes"][1]["turning"] = {"in": {"left": 0.5, "right": 0.4}}
    case["nodes"].append({"id": "Z"})
    with pytest.raises(InputError) as refusal:
        read(tmp_path, case)
    for fault in (
        "case.json has 11 faults",
        "edge 'in': length -1 must be positive",
        "edge 'in': initial density 1.5 is outside 0 to 1, as are 1 more",
        "edge 'left': flux.skewed.free_speed: Input should be a valid number",
        "edge 'left': flux.skewed.capacity: missing",
        "edge 'left': lenght: unknown key",
        "node 'A': density 7 is outside 0 to 1",
        "node 'N': turning names the unknown edge 'right'; the outgoing edges are 'left', '3'",
        "node 'N': the shares of edge 'in' sum to 0.9, not 1",
        "node 'Z': no edge starts or ends here",
    ):
        assert fault in str(refusal.value)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"edges": [\n,]}', "line 2, column 1: not JSON"),
        ("[]", "must hold a JSON object"),
        ({}, "edges: missing"),
        ({"edges": FORK["edges"]}, "node 'N': turning has no shares for edge 'in'"),
        (FORK | {"edges": FORK["edges"] * 2}, "edge 'in': the id is used 2 times"),
        ({"edges": [FORK["edges"][0] | {"length": float("nan")}]}, "length: Input should be a finite number"),
        ({"edges": [FORK["edges"][0] | {"initial": [[1, 0], [0, 0]]}]}, "not sorted"),
        ({"edges": [FORK["edges"][1] | {"flux": SKEWED | {"capacity": 2}}]}, "capacity 2 must be below"),
        (FORK | {"nodes": [FORK["nodes"][1] | {"density": 0}]}, "only an entry or an exit"),
        (
            FORK | {"nodes": [FORK["nodes"][1] | {"merging": {"in": -1}}]},
            "weight -1 of edge 'in' is negative",
        ),
    ],
)
def test_fault_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


@given(st.randoms(), st.sampled_from([None, "", "N", -1, 0, 0.5, 1e30, [], [[]], {}, {"in": 1}, True]))
def test_any_changed_value_runs_or_is_refused(tmp_path_factory, random, value):
    case = inner = copy.deepcopy(FORK)
    while True:
        key = random.choice(list(inner) if isinstance(inner, dict) else range(len(inner)))
        if not isinstance(inner[key], dict | list) or random.random() < 0.15:
            break
        inner = inner[key]
    inner[key] = value
    try:
        solution = solve_case(read(tmp_path_factory.mktemp("case"), case), until=0.5)
    except InputError:
        return
    assert solution.simulation.balance_error < 1e-12


def test_ids_stay_text_in_tables_and_plots(tmp_path):
    names = ["=1+1", "-12", "$\\oops$, 道"]
    edges = [FORK["edges"][0] | {"id": name, "from": f"A{i}", "to": f"B{i}"} for i, name in enumerate(names)]
    solution = solve_case(read(tmp_path, {"edges": edges}), until=0)
    write_samples(solution, 1, tmp_path / "out.csv")
    rows = list(csv.reader((tmp_path / "out.csv").read_text(encoding="utf-8").splitlines()))
    assert rows[1:] == [[name, "0.5", "0.2"] for name in ("'=1+1", *names[1:])]
    plot_solution(solution, tmp_path / "plot.svg")
    assert "$\\oops$" in (tmp_path / "plot.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(("name", "until"), [("bottleneck", 3), ("diamond", 2)])
def test_papers_case_files_match_their_references_by_default(shared, tmp_path, name, until):
    write_samples(solve_case(read_case(shared / "cases" / f"{name}.json"), until), 2000, tmp_path / "out.csv")
    ours, reference = (
        np.loadtxt(path, delimiter=",", skiprows=1, usecols=(1, 2))
        for path in (tmp_path / "out.csv", shared / "cases" / f"{name}-reference.csv")
    )
    assert abs(ours - reference).mean(axis=0) == pytest.approx([0, 0], abs=2e-4)
