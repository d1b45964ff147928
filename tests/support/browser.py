"""Pages as headless Chromium shows them, after their scripts have run."""

import base64
import json
import os
import select
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from support.commands import environment, wait_until

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
needs_browser = pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
_QUIET = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
    --disable-component-update --disable-sync"""
_NO_NETWORK = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"


class Page:
    """A file in Chromium, which is driven through a pipe. It keeps what the page does."""

    def __init__(self, path):
        self._profile, self._buffer, self._sent = (
            tempfile.TemporaryDirectory(ignore_cleanup_errors=True),
            b"",
            0,
        )
        self.events, self.address, self._session = [], Path(path).absolute().as_uri(), {}
        words = [CHROMIUM, *_QUIET.replace("--disable-gpu", "").split(), _NO_NETWORK]
        words += [
            "--use-angle=swiftshader",
            "--enable-unsafe-swiftshader",
            "--window-size=1200,2400",
        ]
        words += ["--remote-debugging-pipe", f"--user-data-dir={self._profile.name}"]
        words += ["--no-sandbox"] * (os.geteuid() == 0)
        # It reads its commands from descriptor 3, and answers on 4.
        self._process = subprocess.Popen(
            ["sh", "-c", 'exec "$@" 3<&0 4>&1 >/dev/null', "sh", *words],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            env=environment(),
        )

    def __enter__(self):
        target = self.ask("Target.createTarget", url="about:blank")
        self._session = self.ask("Target.attachToTarget", flatten=True, **target)
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.ask(f"{domain}.enable")
        self.ask("Page.navigate", url=self.address)
        wait_until(
            lambda: self.value("location.protocol + document.readyState") == "file:complete", 120
        )
        return self

    def __exit__(self, *_):
        with self._profile, self._process:
            self._process.terminate()

    def ask(self, method, **parameters):
        self._sent += 1
        message = {"id": self._sent, "method": method, "params": parameters, **self._session}
        self._process.stdin.write(json.dumps(message).encode() + b"\0")
        while True:
            while b"\0" not in self._buffer:
                assert select.select([self._process.stdout], [], [], 120)[0], "Chromium is silent"
                more = self._process.stdout.read(2**20)
                assert more, "Chromium has ended"
                self._buffer += more
            text, _, self._buffer = self._buffer.partition(b"\0")
            if (reply := json.loads(text)).get("id") == self._sent:
                return reply["result"]
            self.events.append(reply)

    def value(self, script):
        found = self.ask(
            "Runtime.evaluate", expression=script, returnByValue=True, awaitPromise=True
        )
        return found["result"].get("value")

    def drag(self, x, y, by):
        for kind, share in (
            ("Moved", 0),
            ("Pressed", 0),
            ("Moved", 0.5),
            ("Moved", 1),
            ("Released", 1),
        ):
            is_down = kind == "Pressed" or (kind == "Moved" and share > 0)
            button = {"button": "left" if is_down or share else "none", "buttons": int(is_down)}
            self.ask(
                "Input.dispatchMouseEvent", type=f"mouse{kind}", x=x + share * by, y=y, **button
            )
            self.value("new Promise(done => requestAnimationFrame(() => setTimeout(done, 50)))")

    def picture(self):
        return base64.b64decode(self.ask("Page.captureScreenshot")["data"])

    @property
    def requests(self):
        sent = (e["params"] for e in self.events if e.get("method") == "Network.requestWillBeSent")
        addresses = (request["request"]["url"] for request in sent)
        return [url for url in addresses if url != self.address and not url.startswith("data:")]

    @property
    def errors(self):
        def is_error(event):
            about = event.get("params", {})
            kinds = about.get("type"), about.get("entry", {}).get("level")
            return "error" in kinds or event.get("method") == "Runtime.exceptionThrown"

        return list(filter(is_error, self.events))


def shown(address, milliseconds=1000):
    """The document after so much of the page's own time."""
    words = [CHROMIUM, *_QUIET.split(), *["--no-sandbox"] * (os.geteuid() == 0)]
    words.append(_NO_NETWORK)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        words += [f"--user-data-dir={profile}", f"--virtual-time-budget={milliseconds}"]
        done = subprocess.run(
            [*words, "--dump-dom", address],
            capture_output=True,
            text=True,
            timeout=120,
            env=environment(),
        )
    assert done.returncode == 0, done.stderr[-2000:]
    return done.stdout
