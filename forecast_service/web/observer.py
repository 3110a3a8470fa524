"""What goes with every answer: security headers, a line in the log, and a count."""

import logging
import time

from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from forecast_service.web.errors import problem
from forecast_service.web.metrics import Metrics

log = logging.getLogger("forecast_service.web.requests")

_LOGGED_PATH = 200
_POLICY = b"default-src 'none'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
# A route that sets one of these itself keeps its own.
_HEADERS = {
    b"content-security-policy": _POLICY,
    b"x-content-type-options": b"nosniff",
    b"referrer-policy": b"no-referrer",
    b"cross-origin-resource-policy": b"same-origin",
    b"cache-control": b"no-store",
}


class Observer:
    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app, self._metrics = app, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        began, method, status = time.perf_counter(), scope["method"], 0
        if method == "HEAD":  # the server leaves out the body
            scope = {**scope, "method": "GET"}

        async def sending(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status, own = message["status"], dict(message["headers"])
                message["headers"] = [*message["headers"], *(h for h in _HEADERS.items() if h[0] not in own)]
            await send(message)

        try:
            await self._app(scope, receive, sending)
        except ClientDisconnect:
            status = 400
        except Exception:
            if status:
                raise
            log.exception("A request failed")
            await problem(500, "The server failed; its log says why")(scope, receive, sending)
        finally:
            self._record(scope, method, status, time.perf_counter() - began)
        return None

    def _record(self, scope: Scope, method: str, status: int, seconds: float) -> None:
        """The query and the headers stay out of the log, since they may hold a token."""
        self._metrics.count(method, _template(scope), status, seconds)
        facts = {
            "method": method,
            "path": scope["path"][:_LOGGED_PATH],
            "status": status,
            "duration_ms": round(seconds * 1000, 1),
            "client": (scope.get("client") or [None])[0],
        }
        log.info("request", extra=facts)


def _template(scope: Scope) -> str:
    """Such as /api/v1/runs/{run_id}. FastAPI may leave the prefix off an included route's own path."""
    template: str = getattr(scope.get("route"), "path", "")
    if template and scope["path"].startswith("/api/v1/") and not template.startswith("/api/v1/"):
        return f"/api/v1{template}"
    return template or "other"
