"""Reads the status page in Chromium: narrow and wide, light and dark, with and without scripts, live and as a file."""

import argparse
import base64
import itertools
import math
import os
import pathlib
import struct
import subprocess
import tempfile
import time

from chromium import Chromium

MARKUP: str = "<img src=x onerror=alert(1)></p><script>alert(2)</script>"
TEXT: str = "document.body.innerText"
# The least contrast of any text with what is behind it, by the formula of WCAG 2.
CONTRAST: str = """{
  const light = colour => colour.match(/[\\d.]+/g).slice(0, 3).map(it => it / 255)
    .map(it => it <= 0.04045 ? it / 12.92 : ((it + 0.055) / 1.055) ** 2.4)
    .reduce((sum, it, index) => sum + it * [0.2126, 0.7152, 0.0722][index], 0.05);
  const behind = node => (colour => colour.startsWith('rgba') ? behind(node.parentElement) : colour)
    (getComputedStyle(node).backgroundColor);
  const texts = [...document.querySelectorAll('main *')]
    .filter(node => [...node.childNodes].some(child => child.nodeType == 3 && child.data.trim()));
  [Math.min(...texts.map(node => light(getComputedStyle(node).color) / light(behind(node)))
    .map(ratio => Math.max(ratio, 1 / ratio))), light(behind(document.body))]
}"""


def made_up_history() -> bytes:
    """A month of a board that throttles every afternoon, in the format of docs/files.md."""
    now: int = int(time.time()) // 60
    file: bytearray = bytearray(b"ECITONHI\1".ljust(32 * 2881, b"\0"))
    for first, minutes in ((1, 1), (1441, 30)):
        for period in range(now // minutes - 1439, now // minutes):
            minute: int = period * minutes
            degrees: float = 70 + 11 * math.cos((minute - 900) * math.tau / 1440) + 2 * math.sin(minute / 3000)
            hot, weak = degrees > 78.5, now - minute in range(300, 304) or period % 701 == 0
            means: tuple[float, ...] = (10 if hot else 20, 4e10, degrees + math.sin(minute) / 2, 3.1 if hot else 4.2)
            place: int = 32 * (first + period % 1440)
            struct.pack_into("<4I4f", file, place, minute, 1, weak and period % 2, hot + 2 * weak, *means)
    return bytes(file)


def start(eciton: str, folder: pathlib.Path, address: str) -> tuple[subprocess.Popen[str], str]:
    """The service, and the address that it has taken."""
    command: list[str] = [eciton, "run", "--threads", "1", "--listen", address]
    service: subprocess.Popen[str] = subprocess.Popen(
        command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    )
    assert service.stderr
    return service, next(line for line in service.stderr if "page is at" in line).split("/")[2]


def check_reading(browser: Chromium, url: str, width: int, scheme: str, scripts: bool) -> None:
    """All of the page is there, as text, within the screen, and legible."""
    browser.open(url, width, scheme, scripts)
    text: str = browser.value(TEXT)
    for words in ("2127 − 1 is prime!", "M6972593", "M131 is composite", MARKUP, "throttled", "undervoltage", "°C"):
        assert words in text, f"no {words!r} in {text}"
    assert "stopped answering" not in text
    assert browser.value("document.images.length") == 0
    assert browser.value("document.documentElement.scrollWidth") <= width
    assert browser.value("document.querySelector('.prime').getBoundingClientRect().bottom") < 700
    assert browser.value("[...document.querySelectorAll('.line')].filter(it => it.getBBox().width > 170).length") == 8
    contrast, brightness = browser.value(CONTRAST)
    assert contrast >= 4.5 and (brightness > 0.5) == (scheme == "light"), (scheme, contrast, brightness)
    assert browser.value("!!document.querySelector('meta[http-equiv=refresh]')") == (not scripts or "file:" in url)


def main() -> None:
    """Fails at the first fault."""
    options: argparse.ArgumentParser = argparse.ArgumentParser(description=__doc__)
    options.add_argument("eciton", type=os.path.abspath)
    options.add_argument("--screenshots", type=pathlib.Path, metavar="FOLDER")
    arguments: argparse.Namespace = options.parse_args()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        folder: pathlib.Path = pathlib.Path(scratch)
        (folder / "history.bin").write_bytes(made_up_history())
        (folder / "worktodo.txt").write_text(f"Test=127\nTest=131\nTest=6972593\nPRP=1,2,13466917,-1\nTest={MARKUP}\n")
        browser: Chromium = Chromium(f"{scratch}/profile")
        service, address = start(arguments.eciton, folder, "127.0.0.1:0")
        url: str = f"http://{address}/"
        try:
            browser.open(url, 360, "light", True)
            browser.wait_for(f"{TEXT}.includes('M6972593 LL') && {TEXT}.includes('Finishes')")
            for width, scheme in itertools.product((360, 1100), ("light", "dark")):
                check_reading(browser, url, width, scheme, scripts=(width == 360) == (scheme == "dark"))
                if arguments.screenshots:
                    height: int = browser.value("document.documentElement.scrollHeight")
                    clip: dict[str, int] = {"x": 0, "y": 0, "width": width, "height": height, "scale": 1}
                    image: str = browser.call("Page.captureScreenshot", clip=clip, captureBeyondViewport=True)["data"]
                    (arguments.screenshots / f"{width}-{scheme}.png").write_bytes(base64.b64decode(image))

            browser.open(url, 360, "light", True)
            browser.value("scrollTo(0, 300)")
            service.terminate()
            service.communicate()
            browser.wait_for(f"{TEXT}.includes('The service has stopped answering')")
            assert browser.value("document.getElementById('silent').getBoundingClientRect().top") == 0
            page: bytes = subprocess.check_output([arguments.eciton, "status", "--html"], cwd=folder)
            (folder / "worktodo.txt").write_text("Test=521\n")
            service, _ = start(arguments.eciton, folder, address)
            browser.wait_for(f"{TEXT}.includes('2521 − 1 is prime!') && !{TEXT}.includes('stopped answering')")
            assert browser.value("scrollY") > 0, "the reader lost their place"

            (folder / "page.html").write_bytes(page)
            check_reading(browser, (folder / "page.html").as_uri(), 360, "dark", True)
            assert {it for it in browser.requests if it != "data:,"} == {url, (folder / "page.html").as_uri()}
            assert not browser.complaints, browser.complaints
        finally:
            service.kill()
            service.wait()
            browser.close()
    print("The page is in order")


if __name__ == "__main__":
    main()
