"""A real console in its own process, and Debian's headless Chromium to drive it. Both use 127.0.0.1 only."""

import http.client
import json
import os
import shutil
import subprocess
import sys
from contextlib import closing, suppress
from unittest.mock import patch
from urllib.parse import parse_qs, urlsplit

import pytest

from .serving import HOST, environment, eventually

ENDLESS = "count(for $i in 1 to 100000 return (1 to 100000)[. * $i = -1])"

_QUIET = (
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-default-apps",
    "--disable-sync",
    "--no-first-run",
    "--no-proxy-server",
    f"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE {HOST}",
)


class Console:
    def __init__(self, location, *flags, **variables):
        self.process = subprocess.Popen(
            [sys.executable, "-m", "snaxdb", "ui", str(location), *flags],
            env=environment(**variables),
            encoding="utf-8",
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
        )
        self.url = self.process.stdout.readline().rstrip("\n")
        assert self.url, self.process.communicate()[1]
        self.port, (self.token,) = urlsplit(self.url).port, parse_qs(urlsplit(self.url).query)["token"]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.process.returncode is None:
            self.process.terminate()
            assert "Traceback" not in self.process.communicate()[1]

    def send(self, method, path, fields=None, **headers):
        """Gives the reply, with its `body` read. A header that is None is left out."""
        usual = {"Authorization": f"Bearer {self.token}", "Content_Type": "application/json"}
        lines = {name.replace("_", "-"): value for name, value in (usual | headers).items() if value}
        with closing(http.client.HTTPConnection(HOST, self.port, timeout=120)) as connection:
            connection.request(method, path, None if fields is None else json.dumps(fields), lines)
            reply = connection.getresponse()
            reply.body = reply.read()
            return reply

    def call(self, operation, **fields):
        reply = self.send("POST", f"/api/{operation}", fields)
        assert reply.status == 200, reply.body
        return json.loads(reply.body)


def chromium():
    """Start the browser. Its driver is named, so Selenium looks for none and downloads nothing."""
    browser, driver = shutil.which("chromium"), shutil.which("chromedriver")
    try:
        from selenium import webdriver
    except ImportError:
        webdriver = None
    if not (browser and driver and webdriver):
        end = pytest.fail if os.environ.get("SNAXDB_TEST_BROWSER") == "1" else pytest.skip
        end("needs selenium, and Debian's chromium and chromium-driver")
    options = webdriver.ChromeOptions()
    options.binary_location = browser
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    as_root = ["--no-sandbox"] * (os.name == "posix" and os.geteuid() == 0)  # where it has no sandbox
    for flag in "--headless=new", "--disable-dev-shm-usage", "--window-size=1440,1000", *_QUIET, *as_root:
        options.add_argument(flag)
    with patch.dict(os.environ, no_proxy=f"localhost,{HOST}", SE_OFFLINE="true", SE_AVOID_STATS="true"):
        return webdriver.Chrome(options, webdriver.ChromeService(driver))


class Page:
    """The console in a browser. It is redrawn often, so each look waits for what it expects."""

    def __init__(self, driver):
        self.driver = driver

    def open(self, console, place=""):
        self.driver.get("about:blank")
        self.driver.get(console.url + place)
        self.expect("#live", "commit")

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map((each) => each.textContent)"
        return self.driver.execute_script(script, selector)

    def expect(self, selector, text=""):
        """Wait until an element has some text in it, and nothing is being loaded."""
        try:
            eventually(
                lambda: any(text in each for each in self.texts(selector)) and not self.texts("[aria-busy]"),
                seconds=30,
            )
        except AssertionError:
            pytest.fail(f"{selector} has {self.texts(selector)}, not {text!r}. {self.complaints()}")

    def find(self, selector, text=""):
        self.expect(selector, text)
        at = next(at for at, each in enumerate(self.texts(selector)) if text in each)
        return self.driver.find_elements("css selector", selector)[at]

    def click(self, selector, text=""):
        self._retrying(lambda: self.find(selector, text).click())

    def type(self, selector, *keys):
        """Replace what a field holds."""
        from selenium.webdriver import Keys

        self.find(selector).send_keys(Keys.CONTROL, "a", Keys.NULL, Keys.DELETE, *keys)

    def press(self, *keys):
        """Send keys to whatever has the focus at each moment."""
        from selenium.webdriver import ActionChains

        ActionChains(self.driver).send_keys(*keys).perform()

    def _retrying(self, act):
        from selenium.common import StaleElementReferenceException

        while True:
            with suppress(StaleElementReferenceException):  # it was redrawn after it was found
                return act()

    def complaints(self):
        """What the browser logged since the last call: exceptions, failed loads, breaches of policy."""
        return [entry["message"] for entry in self.driver.get_log("browser")]
