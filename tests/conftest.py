import compileall
import gc
import os
import shutil
import signal

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before numpy loads

import pytest
from hypothesis import HealthCheck, settings

from support.processes import PROJECT, Processes

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
gc.set_threshold(50_000)  # with so many libraries loaded, each search for garbage is long

# A shell's `&` ignores SIGINT, and `nohup` SIGHUP. Children inherit that, so the tests that send
# these signals would hang or prove nothing.
signal.signal(signal.SIGINT, signal.default_int_handler)
if hasattr(signal, "SIGHUP"):
    signal.signal(signal.SIGHUP, signal.SIG_DFL)

BROWSERS = {
    "chromium": ("chromium", "chromium-browser", "google-chrome"),
    "firefox": ("firefox-esr", "firefox"),
}


def pytest_addoption(parser):
    parser.addoption(
        "--quick", action="store_true", help="only the tests that start no process and are not slow"
    )
    parser.addoption("--in-browser", choices=list(BROWSERS), default="chromium", help="for the pages' tests")


def pytest_xdist_auto_num_workers(config):
    """One more than the cores, since the tests of devices mostly wait."""
    return (os.cpu_count() or 1) + (not config.getoption("quick"))


def pytest_configure(config):
    """Under PYTHONDONTWRITEBYTECODE, each of a thousand processes would compile the source again."""
    if "PYTEST_XDIST_WORKER" not in os.environ:
        for package in ("attacker_proxy", "common", "controller_node", "plant_node", "safetrack"):
            compileall.compile_dir(PROJECT / package, quiet=2)


def pytest_collection_modifyitems(config, items):
    if config.getoption("quick"):
        items[:] = [item for item in items if not item.get_closest_marker("slow")]


@pytest.fixture(scope="session", autouse=True)
def no_processes_if_quick(request):
    """A test that starts one ends there, so no list of such tests can go stale."""

    def skip(*_, **__):
        pytest.skip("it starts a process; `make test` runs it")

    with pytest.MonkeyPatch.context() as patch:
        if request.config.getoption("quick"):
            patch.setattr("subprocess.Popen._execute_child", skip)
            patch.setattr("distributed.LocalCluster", skip)
        yield


@pytest.fixture(scope="session", autouse=True)
def cache(tmp_path_factory):
    """Designs are shared between the tests of one run, and never with the user's own cache."""
    base = tmp_path_factory.getbasetemp()
    os.environ["SAFETRACK_CACHE"] = str(
        (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"
    )


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def processes():
    with Processes() as started:
        yield started


@pytest.fixture(scope="module")
def browser(request):
    if request.config.getoption("quick"):
        pytest.skip("it starts a browser; `make test` runs it")
    name = request.config.getoption("in_browser")
    path = next(filter(None, map(shutil.which, BROWSERS[name])), None)
    if path is None:
        pytest.skip(f"{name} is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        if name == "firefox":  # this channel drives an ordinary Firefox, by WebDriver BiDi
            yield playwright.firefox.launch(executable_path=path, channel="moz-firefox")
        else:
            yield playwright.chromium.launch(executable_path=path, args=["--disable-background-networking"])


@pytest.fixture
def page(browser):
    """A page on which no script may fail, and which may fetch from no other place."""
    page, errors, requests = browser.new_page(viewport={"width": 1400, "height": 900}), [], []
    page.set_default_timeout(60_000)
    page.on("pageerror", lambda error: errors.append(error))
    page.on("request", lambda request: requests.append(request.url))
    yield page
    page.close()
    assert errors == []
    assert [
        url for url in requests if not url.startswith(("file:", "blob:", "data:", "http://127.0.0.1:"))
    ] == []
