"""A throwaway nginx on loopback."""

import os
import shutil
import socket
import subprocess
import time
from contextlib import contextmanager

import pytest

_DEADLINE_S = 60
_CONFIG = """
daemon off;
master_process off;
pid nginx.pid;
error_log stderr;
events {{}}
http {{
    access_log off;
    {folders}
    server {{
        listen 127.0.0.1:{port};
        {locations}
    }}
}}
"""


@contextmanager
def nginx(folder, locations):
    """Gives the address of a server with those `location` blocks."""
    program = shutil.which("nginx") or shutil.which("/usr/sbin/nginx")
    if program is None:
        (pytest.fail if os.environ.get("FORECAST_REQUIRE_SERVERS") else pytest.skip)("nginx is absent")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    folders = " ".join(f"{kind}_temp_path {kind};" for kind in kinds)
    (folder / "nginx.conf").write_text(_CONFIG.format(folders=folders, port=port, locations=locations))
    with subprocess.Popen([program, "-p", folder, "-c", "nginx.conf"]) as process:
        try:
            deadline = time.monotonic() + _DEADLINE_S
            while not (folder / "nginx.pid").exists():  # it is written once the port is open
                assert process.poll() is None
                assert time.monotonic() < deadline
                time.sleep(0.02)
            yield f"http://127.0.0.1:{port}"
        finally:
            process.terminate()
