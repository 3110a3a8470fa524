"""A throwaway PostgreSQL server on loopback, for tests and benchmarks."""

import itertools
import os
import pwd
import secrets
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import psycopg

_STOP = {"fast": signal.SIGINT, "immediate": signal.SIGQUIT}
_DEADLINE_S = 120


def find_programs():
    """The folder with the server's programs, or None."""
    folders = [Path(found).resolve().parent for found in [shutil.which("initdb")] if found]
    if shutil.which("pg_config"):
        folders.append(Path(subprocess.getoutput("pg_config --bindir")))
    folders += sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
    return next((folder for folder in folders if (folder / "postgres").is_file()), None)


class Postgres:
    """Runs within `with`. Unless `durable`, what it commits survives its own crash but not the machine's."""

    def __init__(self, programs, *, durable=False):
        self.programs, self.durable, self.password = programs, durable, secrets.token_hex(8)
        self._numbers, self._process, self._as_user = itertools.count(1), None, {}
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root
            nobody = pwd.getpwnam("nobody")
            self._as_user = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}

    def __enter__(self):
        self._starter = ThreadPoolExecutor(1)
        self._folder = Path(tempfile.mkdtemp(prefix="postgres-", dir="/tmp" if self._as_user else None))
        try:
            self._create()
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.stop("immediate")
        self._starter.shutdown()
        shutil.rmtree(self._folder)

    def _create(self):
        (self._folder / "password").write_text(self.password)
        if self._as_user:
            for path in (self._folder, self._folder / "password"):
                os.chown(path, self._as_user["user"], self._as_user["group"])
        options = "-D data -U forecast --pwfile password -A scram-sha-256 -E UTF8 --no-locale --no-sync"
        command = [self.programs / "initdb", *options.split()]
        done = subprocess.run(command, cwd=self._folder, capture_output=True, text=True, **self._as_user)
        assert done.returncode == 0, done.stderr
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]

    def url(self, name="postgres"):
        return f"postgresql://forecast:{self.password}@127.0.0.1:{self.port}/{name}"

    def start(self):
        """Returns once it takes connections."""
        if self._process:
            return None
        options = f"-D data -h 127.0.0.1 -p {self.port} --unix_socket_directories= --fsync={self.durable}"
        # With setpriv it ends even if this process is killed. That signal also comes when the starting
        # thread ends, so one thread that lasts starts them all.
        tied = ["setpriv", "--pdeathsig", "QUIT"] if shutil.which("setpriv") else []
        with (self._folder / "log").open("a") as log:
            command = [*tied, self.programs / "postgres", *options.split()]
            self._process = self._starter.submit(
                subprocess.Popen, command, cwd=self._folder, stdout=log, stderr=log, **self._as_user
            ).result()
        deadline = time.monotonic() + _DEADLINE_S
        while True:
            try:
                return self.execute("SELECT 1")
            except psycopg.OperationalError:
                if self._process.poll() is not None or time.monotonic() > deadline:
                    raise RuntimeError((self._folder / "log").read_text()) from None
                time.sleep(0.05)

    def stop(self, mode="fast"):
        """`immediate` is a crash: the next start recovers from the log."""
        if self._process:
            self._process.send_signal(_STOP[mode])
            self._process.wait(_DEADLINE_S)
            self._process = None

    def restart(self, mode="fast"):
        self.stop(mode)
        self.start()

    def execute(self, statement):
        with psycopg.connect(self.url(), autocommit=True) as connection:
            connection.execute(statement)

    @contextmanager
    def database(self, options=""):
        """The URL of a new one, which is dropped afterwards."""
        name = f"test_{next(self._numbers)}"
        self.execute(f"CREATE DATABASE {name} {options}")
        try:
            yield self.url(name)
        finally:
            self.start()  # a test may have left it stopped
            self.execute(f"DROP DATABASE {name} WITH (FORCE)")
