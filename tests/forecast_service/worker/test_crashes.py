"""Real workers that are killed, stopped, or lose their database."""

import os
import random
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest

from forecast_service.store import runs
from forecast_service.store.database import Database
from forecast_service.store.feeds import load_files
from tests.forecast_service.worker.launcher import logged, status
from tests.forecast_service.worker.rig import Road, slot, wait_for
from tests.motorway import STEP

INBOX = '[[feed]]\nname = "inbox"\nfolder = "."\npattern = "slot*.csv"\nsettle_s = 0\nevery_s = 1\n'
# With each, the state in which the kill leaves the slot.
POINTS = {
    "after store.readings.packing:merge_into_blocks": None,  # within a correction of packed readings
    "after store.readings.loose:save": None,  # within the import's transaction
    "before store.feeds:save_file": None,  # stored, and not yet acknowledged
    "before worker.slots:nowcast": "claimed",
    "after store.runs:insert_frame": "claimed",  # within the run's transaction, with only its jams written
    "after worker.slots:queue_alerts": "claimed",  # at the very end of it
    "after worker.slots:nowcast": "done",
}


def deliver(road, number):
    (road.folder / "next").write_text(road.csv(slot(number)))
    (road.folder / "next").replace(road.folder / f"slot{number}.csv")


def acknowledged(road):
    with Database(road.database).reading() as connection:
        return {int(name[4:-4]) for name in load_files(connection, "inbox")}


def assert_nothing_is_partial_or_lost(road):
    files, stored, slots = acknowledged(road), road.table("runs"), road.table("slots")
    assert sorted(stored.run_id) == sorted(slots.run_id[slots.state == "done"])
    with Database(road.database).reading() as connection:
        for run_id in stored.run_id:
            assert len(runs.load_jams(connection, run_id)) == 1
            assert set(runs.load_fronts(connection, run_id).minute) == set(range(11))
            assert runs.load_speeds(connection, run_id).minutes[-1] == 10
    counts = road.table("readings").groupby("timestamp").size()
    assert (counts == len(road.names)).all()
    assert {slot(number) - STEP for number in files} <= set(counts.index)


def test_a_kill_at_any_point_leaves_nothing_partial_or_lost_and_the_next_slot_runs(each_road, fleet, serve):
    road, hook = each_road.ready(), serve(lambda exchange: exchange.reply())
    fleet.configure(
        road.database, f'{INBOX}[alerts]\nwebhook = "{hook.url}"\nrule = [{{name = "any", length_km = 0.5}}]'
    )
    for number, (point, state) in zip(range(0, 100, 2), POINTS.items(), strict=False):
        fleet.set_clock(slot(number))
        deliver(road, number)
        doomed = fleet.start(point)
        doomed.kill()
        assert status(doomed) == -signal.SIGKILL
        assert_nothing_is_partial_or_lost(road)
        assert road.states().get(number) == state if state else number not in acknowledged(road)

        fleet.set_clock(slot(number + 1))
        heir = fleet.start()
        wait_for(
            lambda n=number: road.states().get(n + 1) == "done" and n in acknowledged(road) and hook.requests
        )
        heir.terminate()
        assert status(heir) == 0
        if state == "claimed":
            assert road.states()[number] == "failed"
    assert_nothing_is_partial_or_lost(road)
    assert (
        len(road.table("alerts"))
        == len({request.headers["Idempotency-Key"] for request in hook.requests})
        == 1
    )


def test_kills_at_random_moments_leave_nothing_partial_or_lost(each_road, fleet):
    road, chance = each_road.ready(slot(4)), random.Random(6)
    fleet.configure(road.database, INBOX)
    for number in range(6):
        fleet.set_clock(slot(number))
        deliver(road, number)
        doomed = fleet.start()
        time.sleep(chance.uniform(0, 0.4))
        doomed.kill()
        status(doomed)
        assert_nothing_is_partial_or_lost(road)
    fleet.set_clock(slot(6))
    fleet.start()
    wait_for(lambda: road.states().get(6) == "done" and acknowledged(road) == set(range(6)))
    assert_nothing_is_partial_or_lost(road)
    assert set(road.states().values()) <= {"done", "failed", "skipped"}


def test_a_calibration_that_is_killed_is_made_by_the_next_worker(each_road, fleet):
    road = each_road.fill(slot(-3), slot(0))
    fleet.configure(road.database)
    fleet.start("after store.calibrations:save_calibration").kill()
    fleet.set_clock(slot(1))
    heir = fleet.start()
    wait_for(lambda: logged(heir, "Calibrated") and road.states().get(1) == "done")
    assert_nothing_is_partial_or_lost(road)


@pytest.mark.parametrize("mode", ["fast", "immediate"])
def test_a_restart_of_postgresql_within_a_run_or_for_several_slots_is_waited_out(
    tmp_path, fleet, postgres, postgres_url, mode
):
    road = Road(tmp_path, postgres_url).ready()
    fleet.configure(road.database, INBOX)
    worker = fleet.start("after worker.slots:queue_alerts")
    postgres.restart(mode)
    assert road.table("runs").empty
    worker.held.unlink()
    deliver(road, 1)
    fleet.set_clock(slot(0), 5)
    wait_for(lambda: road.states()[0] == "done" and 1 in acknowledged(road))

    postgres.stop(mode)
    deliver(road, 4)
    fleet.set_clock(slot(4))
    wait_for(lambda: logged(worker, "Waiting for the database"))
    postgres.start()
    wait_for(lambda: road.states().get(4) == "done" and 4 in acknowledged(road))
    assert road.states() == {0: "done", 1: "skipped", 2: "skipped", 3: "skipped", 4: "done"}
    assert_nothing_is_partial_or_lost(road)
    assert postgres.password not in worker.log.read_text()


def test_sigterm_finishes_the_slot_in_hand_claims_no_more_and_leaves_a_hanging_feed(road, fleet, serve):
    hanging = serve(lambda exchange: exchange.hang())
    fleet.configure(
        road.ready().database, f'[[feed]]\nname = "slow"\nurl = "{hanging.url}"\ntimeout_s = 3600'
    )
    worker = fleet.start("before worker.slots:nowcast")
    wait_for(lambda: hanging.requests)
    worker.terminate()
    wait_for(lambda: logged(worker, "Stopping"))
    fleet.set_clock(slot(1))
    worker.held.unlink()
    assert status(worker) == 0
    assert road.states() == {0: "done"}


def test_the_program_itself_runs_by_the_real_clock_until_ctrl_c(road):
    now = pd.Timestamp.now("UTC").floor("5min")
    road.fill(now - 4 * STEP, now)
    (road.folder / "forecast.toml").write_text('database = "forecast.db"\nhorizon_min = 10\n')
    command = [sys.executable, "-c", "from forecast_service.cli import main; main()", "worker"]
    with subprocess.Popen(command, cwd=road.folder, stderr=subprocess.PIPE, text=True) as worker:
        try:
            wait_for(lambda: worker.poll() is not None or "done" in road.states().values())
            os.kill(worker.pid, signal.SIGINT)
            assert '"Run stored"' in worker.communicate(timeout=180)[1]
        finally:
            worker.kill()
    assert worker.returncode == 0
    assert abs(road.table("runs").issued_at[0] - now) <= STEP
