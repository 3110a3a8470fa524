import os
import socket
import subprocess
import sys
import traceback
from concurrent.futures import ThreadPoolExecutor

import pytest
import sqlalchemy as sa

from forecast_service import InputError
from forecast_service.store import tables
from forecast_service.store.database import Database, UnavailableError
from forecast_service.store.detectors import load_layouts, save_layouts

FORKER = """
import os, sys
from forecast_service.store.database import Database

def session():
    with database.writing() as connection:
        return connection.exec_driver_sql("SELECT pg_backend_pid()").scalar()

database = Database(sys.argv[1])
parent = session()
if not os.fork():
    sys.exit(session() == parent)
print(os.wait()[1], session() == parent)
"""


def write(database, site, layout="", **options):
    with database.writing(**options) as connection:
        save_layouts(connection, {site: layout})


def read(database):
    with database.reading() as connection:
        return load_layouts(connection)


def test_reading_does_not_start_a_database(database_url):
    database = Database(database_url)
    with pytest.raises(UnavailableError, match="no such database"):
        read(database)
    assert not database.exists
    write(database, "A")
    assert Database(database_url).exists


def test_deleted_file_is_started_anew(tmp_path):
    database = Database(tmp_path / "f.db")
    write(database, "A")
    database.path.unlink()
    write(database, "B")
    assert list(read(database)) == ["B"]


def test_writers_take_turns_so_that_no_count_is_lost(database_url):
    def count(_):
        with database.writing() as connection:
            save_layouts(connection, {"n": str(int(load_layouts(connection).get("n", 0)) + 1)})

    database = Database(database_url)
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(count, range(40)))
    assert read(database) == {"n": "40"}


def test_writer_gives_up_after_its_wait_while_readers_go_on(database_url):
    write(Database(database_url), "A")
    with Database(database_url).writing() as connection:
        save_layouts(connection, {"B": ""})
        for wait_s in (0, 0.05):
            with pytest.raises(UnavailableError, match="locked by another writer"):
                write(Database(database_url), "C", wait_s=wait_s)
        assert list(read(Database(database_url))) == ["A"]


def test_reader_on_a_server_cannot_write(postgres_url):
    database = Database(postgres_url)
    write(database, "A")
    with pytest.raises(UnavailableError, match="read-only"), database.reading() as connection:
        save_layouts(connection, {"B": ""})


@pytest.mark.parametrize("mode", ["fast", "immediate"])
def test_restart_of_the_server_costs_only_the_open_transaction(postgres, postgres_url, mode):
    def interrupted():
        with database.writing() as connection:
            save_layouts(connection, {"B": ""})
            postgres.stop(mode)

    database = Database(postgres_url)
    write(database, "A")
    postgres.restart(mode)
    assert list(read(database)) == ["A"]
    with pytest.raises(UnavailableError):
        interrupted()
    with pytest.raises(UnavailableError, match="refused"):
        read(database)
    postgres.start()
    write(database, "C")
    assert sorted(read(database)) == ["A", "C"]


def test_forked_process_neither_uses_nor_closes_its_parents_connection(postgres_url):
    done = subprocess.run([sys.executable, "-c", FORKER, postgres_url], capture_output=True, text=True)
    assert done.stdout == "0 True\n", done.stderr


@pytest.mark.parametrize("scheme", ["postgres", "postgresql+psycopg"])
def test_other_spellings_of_the_url_work(postgres_url, scheme):
    write(Database(postgres_url.replace("postgresql", scheme)), "A")
    assert list(read(Database(postgres_url))) == ["A"]


@pytest.mark.parametrize(
    ("address", "message"),
    [
        ("postgresql://forecast:hush@{server}/postgres", "authentication failed"),
        ("postgresql://forecast@{server}/postgres?password=hush", "authentication failed"),
        ("postgresql://forecast:hush@{server}/postgres?colour=red", "colour"),
        ("postgresql://forecast:oh@hush@{server}/postgres", "%40"),
        ("postgresql://forecast:hush/postgres", "neither"),
        ("postgresql:/forecast:hush@{server}/postgres", "neither"),
        ("host=127.0.0.1 password=hush", "neither"),
        ("mysql://forecast:hush@{server}/postgres", "mysql:// is not supported"),
    ],
)
def test_bad_address_is_explained_without_its_password(postgres, address, message):
    with pytest.raises(InputError, match=message) as refusal:
        read(Database(address.format(server=f"127.0.0.1:{postgres.port}")))
    assert "hush" not in "".join(traceback.format_exception(refusal.value))


def test_server_that_never_answers_is_given_up():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"postgresql://a@127.0.0.1:{silent.getsockname()[1]}/b?connect_timeout=1"
        with pytest.raises(UnavailableError, match="timeout"):
            read(Database(url))


def test_missing_driver_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "psycopg", None)
    monkeypatch.delitem(sys.modules, "forecast_service.store.postgres", raising=False)
    with pytest.raises(InputError, match=r"\.\[postgres\]"):
        Database("postgresql:///forecast")


def test_file_reuses_the_space_of_deleted_rows_and_its_log_shrinks(tmp_path):
    database = Database(tmp_path / "f.db")
    write(database, "first")
    sizes_mb = []
    with database.reading() as other:  # while any connection is open, the log stays
        other.execute(sa.select(tables.site_layouts)).all()
        other.exec_driver_sql("COMMIT")
        for site in "ABC":
            write(database, site, os.urandom(10**7).hex())
            with database.writing() as connection:
                connection.execute(tables.site_layouts.delete())
            sizes_mb.append(database.path.stat().st_size / 1e6)
        write(database, "last")
        assert (tmp_path / "f.db-wal").stat().st_size <= 16 * 2**20
    assert sizes_mb == pytest.approx([20] * 3, abs=0.5)
