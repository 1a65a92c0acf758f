"""The planning page in Chromium, worked with the mouse and the keyboard as a person would."""

import json
import subprocess
import sys
from contextlib import contextmanager

from tests.report.browser import DESKTOP


@contextmanager
def serving(*words):
    """The address of a `companion ui` of our own."""
    command = [sys.executable, "-m", "companion.cli", "ui", "--port", "0", "--no-browser", "--json"]
    with subprocess.Popen([*command, *map(str, words)], stdout=subprocess.PIPE) as server:
        try:
            yield json.loads(server.stdout.readline())["url"]
        finally:
            server.terminate()
    assert server.returncode == 0


class Page:
    def __init__(self, browser, url, downloads, size=DESKTOP):
        self.browser = browser
        self.downloads = downloads
        browser.call("Browser.setDownloadBehavior", behavior="allow", downloadPath=str(downloads))
        browser.open(url, size)
        browser.wait_until(lambda: browser.value("typeof view === 'object' && view !== null"))

    def wait_for(self, text):
        self.browser.wait_until(lambda: text in self.browser.text())

    def wait_for_count(self, selector, count):
        self.browser.wait_until(lambda: self.browser.count(selector) == count)

    def drop(self, *paths):
        field = self.browser.call("Runtime.evaluate", expression="document.querySelector('input[type=file]')")
        self.browser.call(
            "DOM.setFileInputFiles", files=list(map(str, paths)), objectId=field["result"]["objectId"]
        )

    def fill(self, label, text):
        field = f"[...document.querySelectorAll('input[aria-label={json.dumps(label)}]')].at(-1)"
        self.browser.wait_until(lambda: self.browser.value(f"!!{field}"))
        self.browser.value(f"{field}.focus(), {field}.select()")
        self.browser.call("Input.insertText", text=str(text))
        self.browser.value(f"{field}.dispatchEvent(new KeyboardEvent('keydown', {{key: 'Enter'}}))")

    def press(self, label):
        buttons = "[...document.querySelectorAll('button')]"
        button = f"{buttons}.find((b) => b.innerText.endsWith({json.dumps(label)}) && !b.disabled)"
        self.browser.wait_until(lambda: self.browser.value(f"((b) => (b?.click(), !!b))({button})"))

    def choose(self, tool, hint):
        self.press(tool)
        self.wait_for(hint)
        self.browser.wait_until(lambda: self.browser.value("view.job.tool") != "move")

    def pixel(self, lat, lon):
        return self.browser.value(
            f"(() => {{ const frame = view.map.getContainer(); frame.scrollIntoView({{block: 'nearest'}});"
            f"const box = frame.getBoundingClientRect();"
            f"const at = view.map.latLngToContainerPoint([{lat}, {lon}]);"
            "return {x: box.left + at.x, y: box.top + at.y}; })()"
        )

    def click(self, lat, lon):
        for kind in ("mousePressed", "mouseReleased"):
            self._mouse(kind, self.pixel(lat, lon))

    def drag(self, start, end):
        self._mouse("mousePressed", self.pixel(*start))
        self._mouse("mouseMoved", self.pixel(*end))
        self._mouse("mouseReleased", self.pixel(*end))

    def download(self, label, name):
        self.press(label)
        self.browser.wait_until((self.downloads / name).exists)
        return self.downloads / name

    def _mouse(self, kind, at):
        self.browser.call("Input.dispatchMouseEvent", type=kind, button="left", buttons=1, clickCount=1, **at)
