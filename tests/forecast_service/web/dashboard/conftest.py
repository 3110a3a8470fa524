from contextlib import ExitStack

import pytest

from tests.forecast_service.web.dashboard.browsing import chromium, watched_page


@pytest.fixture(scope="module")
def browser():
    """For one module, since Playwright's event loop would stand in the way of other tests' own."""
    with chromium() as launched:
        yield launched


@pytest.fixture
def visit(browser, serve):
    """`visit(client, fragment)` opens that server's dashboard, and closes it before the server stops."""
    with ExitStack() as pages:
        yield lambda client, fragment="", **options: pages.enter_context(
            watched_page(browser, f"{client.base_url}".rstrip("/") + f"/{fragment}", **options)
        )
