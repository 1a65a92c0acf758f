"""Headless Chromium, driven over its debugging pipe: no driver, and no socket."""

import base64
import json
import os
import select
import shutil
import signal
import subprocess
import time

import pytest

PHONE, DESKTOP = (360, 740), (1280, 900)
_PATIENCE_S = 90
_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --hide-scrollbars --remote-debugging-pipe"
)
_NO_NETWORK = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost"


def find_chromium():
    return next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)


class Browser:
    def __init__(self, profile):
        flags = [
            *_FLAGS.split(),
            _NO_NETWORK,
            "--no-proxy-server",
            f"--user-data-dir={profile}",
            *["--no-sandbox"] * (os.geteuid() == 0),
        ]
        # Chromium reads descriptor 3 and writes 4.
        command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null', "sh", find_chromium(), *flags]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        self._process = subprocess.Popen(command, bufsize=0, start_new_session=True, **pipes)
        self._unread, self._calls, self._session, self._events = b"", 0, {}, []
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Runtime", "Log", "Network", "Page"):
            self.call(f"{domain}.enable")

    def close(self):
        os.killpg(self._process.pid, signal.SIGKILL)
        self._process.communicate()

    def call(self, method, **params):
        self._calls += 1
        request = {"id": self._calls, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(request).encode() + b"\0")
        while (message := self._read()).get("id") != self._calls:
            pass
        assert "error" not in message, message
        return message["result"]

    def _read(self):
        while b"\0" not in self._unread:
            assert select.select([self._process.stdout], [], [], _PATIENCE_S)[0], "Chromium does not answer"
            more = self._process.stdout.read(2**20)
            assert more, "Chromium has ended"
            self._unread += more
        raw, _, self._unread = self._unread.partition(b"\0")
        message = json.loads(raw)
        if "method" in message:
            self._events.append(message)
        return message

    def open(self, url, size=PHONE, dark=False, scale=1):
        width, height = size
        metrics = {"width": width, "height": height, "deviceScaleFactor": scale, "mobile": size == PHONE}
        self.call("Emulation.setDeviceMetricsOverride", **metrics)
        scheme = {"name": "prefers-color-scheme", "value": "dark" if dark else "light"}
        self.call("Emulation.setEmulatedMedia", features=[scheme])
        for address in ("about:blank", url):  # so that nothing of the last page is counted
            self._events.clear()
            self.call("Page.navigate", url=address)
            while not self._told("Page.loadEventFired"):
                self._read()

    def value(self, script):
        answer = self.call("Runtime.evaluate", expression=script, returnByValue=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def text(self, selector="body"):
        """As a reader sees it: nothing for what is hidden."""
        element = f"document.querySelector({json.dumps(selector)})"
        return self.value(f"{element}.checkVisibility() ? {element}.innerText : ''")

    def count(self, selector):
        return self.value(f"document.querySelectorAll({json.dumps(selector)}).length")

    def wait_until(self, condition):
        give_up_s = time.monotonic() + _PATIENCE_S
        while not condition():
            assert time.monotonic() < give_up_s, self.text()
            time.sleep(0.1)

    def screenshot(self, path):
        width, height = self.value("[innerWidth, document.documentElement.scrollHeight]")
        clip = {"x": 0, "y": 0, "width": width, "height": height, "scale": 1}
        picture = self.call("Page.captureScreenshot", clip=clip, captureBeyondViewport=True)
        path.write_bytes(base64.b64decode(picture["data"]))

    @property
    def width_px(self):
        return self.value("document.documentElement.scrollWidth")

    @property
    def errors(self):
        """Exceptions, and whatever the browser refused or could not draw."""
        logged = [told["entry"] for told in self._told("Log.entryAdded")]
        return self._told("Runtime.exceptionThrown") + [e for e in logged if e["level"] == "error"]

    @property
    def requests(self):
        urls = {told["request"]["url"] for told in self._told("Network.requestWillBeSent")}
        return {url for url in urls if not url.startswith("data:")}

    def _told(self, method):
        return [event["params"] for event in self._events if event["method"] == method]


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    if not find_chromium():
        pytest.skip("Chromium is not on PATH")
    opened = Browser(tmp_path_factory.mktemp("chromium"))
    yield opened
    opened.close()
