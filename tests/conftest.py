import os
import shutil

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings
from playwright.sync_api import sync_playwright

from bayeskrig.cli import main
from bayeskrig.twins.cases import make_twin

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def twin():
    return make_twin("paper", seed=1)


@pytest.fixture
def scatter():
    """Forty noisy readings of a smooth surface, on a rectangle."""
    rng = np.random.default_rng(3)
    x, y = rng.uniform(0, 2, 40), rng.uniform(0, 1, 40)
    value = 3 + np.sin(3 * x) * np.cos(2 * y) + 0.1 * rng.standard_normal(40)
    return pd.DataFrame({"x": x, "y": y, "value": value})


@pytest.fixture
def command(capsys):
    """Run the command; check its exit status, and return what it wrote to stderr."""

    def run(*words, status=0):
        capsys.readouterr()
        found = main([str(word) for word in words])
        text = capsys.readouterr().err
        assert found == status, text
        assert "Traceback" not in text or "--debug" in words
        return text

    return run


@pytest.fixture
def opened():
    """Opens a report in Chromium. The page must raise no error, and ask for nothing outside it."""
    if not (shutil.which("chromium") or os.environ.get("BAYESKRIG_REQUIRE_CHROMIUM")):
        pytest.skip("Chromium is not on the PATH")
    requests = []
    errors = []
    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)

        def open_report(path, width=1250):
            page = browser.new_page(viewport={"width": width, "height": 900})
            page.on("request", lambda request: requests.append(request.url))
            page.on("pageerror", errors.append)
            page.goto(path.as_uri())
            page.wait_for_selector("body[data-ready]")
            return page

        yield open_report
    assert not errors
    assert all(url.startswith(("file:", "data:", "blob:")) for url in requests)
