import shutil

import pytest

import simengine

BROWSERS = ("chromium", "chromium-browser", "google-chrome", "chrome")
BROWSER = next(filter(None, map(shutil.which, BROWSERS)), None)
QUIET = ("gpu", "quic", "background-networking", "component-update", "sync")


@pytest.fixture(scope="session")
def winter(tmp_path_factory):
    strategies = {"plain": "deterministic+hold", "rules": "oedp(groups=4)+ras", "bound": "perfect"}
    out = tmp_path_factory.mktemp("winter") / "winter.h5"
    return simengine.simulate("winter-community", strategies, runs=5, workers=1, out=out)


@pytest.fixture(scope="module")
def browser():
    if not BROWSER:
        pytest.skip("the report was NOT tested in a browser, as there is no chromium on PATH; install it")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=BROWSER, args=[f"--disable-{part}" for part in QUIET]
        )
