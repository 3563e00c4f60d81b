"""Headless Chromium, driven so that it downloads nothing."""

import contextlib
import os
import shutil
import tempfile

import pytest

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --disable-dev-shm-usage --no-proxy-server"
)


def require_chromium():
    if not (shutil.which("chromium") and shutil.which("chromedriver")):
        needed = os.environ.get("RS_REQUIRE_CHROMIUM") == "1"
        (pytest.fail if needed else pytest.skip)("these tests need chromium and chromedriver")


@contextlib.contextmanager
def chromium():
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    options.set_capability("goog:loggingPrefs", {"performance": "ALL", "browser": "ALL"})
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        for flag in [*FLAGS.split(), f"--user-data-dir={profile}", *["--no-sandbox"] * is_root]:
            options.add_argument(flag)
        options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
        service = webdriver.ChromeService(shutil.which("chromedriver"))
        with webdriver.Chrome(options, service) as driver:
            yield driver


def resize(driver, width, height=700):
    metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
    driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)


def text(driver, selector="body"):
    script = "return document.querySelector(arguments[0])?.textContent ?? ''"
    return driver.execute_script(script, selector)
