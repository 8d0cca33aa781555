"""Makes the picture of the live page, on which a click starts an attack. Needs Chromium and the dev extra."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
    browser = playwright.chromium.launch(
        executable_path=shutil.which("chromium"), args=["--disable-background-networking"]
    )
    page = browser.new_page(viewport={"width": 1360, "height": 900})
    page.set_default_timeout(120_000)
    command = [sys.executable, "-m", "safetrack", "run", "--live", "--set=attack=[]", "--out", folder]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True) as run:
        address = next(line for line in run.stdout if line.startswith("Live page")).split()[-1]
        page.request.post(f"{address}pace", data={"paused": True})  # while the page loads
        page.goto(address)
        page.click("#pause:has-text('Resume')")
        for step, kind, channel, size, until in (
            (90, "bias", "actuation", "80", 125),
            (230, "ramp", "measurement", "0.15", 0),
        ):
            page.wait_for_function(f"() => document.body.dataset.drawn >= {step}")
            page.select_option("#kind", kind)
            page.select_option("#channel", channel)
            page.fill("#size", size)
            page.click("#start")
            if until:
                page.wait_for_function(f"() => document.body.dataset.drawn >= {until}")
                page.click("#running button")
        page.wait_for_function("() => document.body.dataset.drawn >= 385")
        page.screenshot(path=Path(__file__).parents[1] / "pictures/live.png", full_page=True)
        run.terminate()
        run.communicate()
