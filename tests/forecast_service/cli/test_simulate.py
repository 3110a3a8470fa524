import json

import pytest

from forecast_service.cli import main


@pytest.fixture
def simulate(tmp_path, monkeypatch, capsys):
    """Runs the command on a jam that is released in the middle of one edge."""
    flux = {"kind": "greenshields", "free_speed": 1, "jam_density": 1}
    edge = {"id": "road", "from": "A", "to": "B", "length": 4, "flux": flux, "initial": [[2, 1], [2, 0]]}
    (tmp_path / "case.json").write_text(json.dumps({"edges": [edge], "nodes": [{"id": "A", "density": 1}]}))
    monkeypatch.chdir(tmp_path)

    def run(arguments, status=0):
        with pytest.raises(SystemExit) as ended:
            main(["simulate", *arguments.split()])
        assert ended.value.code == status
        return capsys.readouterr()

    return run


def test_released_jam_is_written_as_a_fan(simulate, tmp_path):
    result = simulate(
        "case.json --until 1 --spacing 0.1 --shock-distance 0.01 --step 0.1 --samples 4 --out u.csv --json"
    )
    summary = json.loads(result.out)
    assert summary["particles"] == 2
    assert summary["balance_error"] < 1e-14
    assert summary["solve_seconds"] > 0
    header, *rows = (line.split(",") for line in (tmp_path / "u.csv").read_text().splitlines())
    assert header == ["edge", "x", "density"]
    assert [row[:2] for row in rows] == [["road", x] for x in ("0.5", "1.5", "2.5", "3.5")]
    assert [float(row[2]) for row in rows] == pytest.approx([1, 0.75, 0.25, 0])


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("PDF", b"%PDF")])
def test_plot_has_the_format_of_its_suffix(simulate, tmp_path, suffix, start):
    assert "2 particles" in simulate(f"case.json --until 1 --plot u.{suffix}").out
    assert (tmp_path / f"u.{suffix}").read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("absent.json --until 1", "absent.json"),
        ("case.json --until -1", "--until"),
        ("case.json --until 1 --step 0", "--step"),
        ("case.json --until 1 --step 1e-12", "too many"),
        ("case.json --until 1 --shock-distance nan", "--shock-distance"),
        ("case.json --until 1 --step 1 --spacing 1e-12", "too many particles"),
        ("case.json --until 1 --plot u.doc", ".png"),
        ("case.json --until 1 --out absent/u.csv", "cannot write"),
        ("case.json --until 1 --out case.json", "own input"),
    ],
)
def test_bad_arguments_are_refused(simulate, arguments, message):
    assert message in simulate(arguments, status=2).err
