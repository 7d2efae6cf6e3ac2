"""The status page in Chromium."""

import os
import shutil
import signal

import pytest

from publish.rig import GOOD, HOST, INFO, STATES, TIMEOUT_S, running, tables
from windobs.estimate import Estimate, Quality, Reason, ValueStatus
from windobs.publish import supervisor
from windobs.signals import MONITORED

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
playwright = pytest.importorskip("playwright.sync_api")


@pytest.fixture
def page():
    with playwright.sync_playwright() as driver:
        flags = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
        browser = driver.chromium.launch(executable_path=CHROMIUM, args=flags)
        playwright.expect.set_options(timeout=1000 * TIMEOUT_S)
        yield browser.new_page()
        browser.close()


def test_the_page_follows_the_service_and_says_when_it_is_lost(page, monkeypatch):
    monkeypatch.setattr(supervisor, "HUNG_AFTER_S", 10 * TIMEOUT_S)
    config, name = tables("http"), "<img src=x> Süd 7"
    origin = f"http://{HOST}:{config.http.port}/"
    requests, errors = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))

    def shows(selector, text):
        playwright.expect(page.locator(selector)).to_contain_text(text)

    lost = playwright.expect(page.locator("#lost"))
    info = INFO._replace(turbine=name, turbine_id="WTG07", proved_stable=True)
    with running(config, info=info) as loop:
        page.goto(origin)
        shows("#turbine", f"WTG07 · {name}")
        shows("#service", "observer proved stable")
        shows("#estimate", "12.5 ± 0.5 m/s")
        shows("#anemometer", "14.0")
        shows("#quality", "good")
        shows("#sensors tr:has-text('torsion')", "stuck")
        shows("#sensors tr:has-text('pitch, blade')", "3 inconsistent")
        shows("#absent", f"{len(MONITORED) - len(STATES)} signals not seen")
        playwright.expect(page.locator("#sensors")).not_to_contain_text("azimuth")
        shows("#rotor tr:has-text('upward')", "1.8 m/s")
        shows("#rotor tr:has-text('efficiency')", "88 ± 3 %")
        shows("#ripple tr:has-text('pitch')", "2.69 deg")
        playwright.expect(page.locator("#efficiency-low")).to_be_visible()
        shows("#loop tr:has-text('missed deadlines')", "4")
        playwright.expect(page.locator("#disagrees")).to_be_visible()
        playwright.expect(page.locator("#chart .band").first).to_be_attached()
        shows("#means tr:has-text('gust')", "16.5 m/s")
        shows("#operation tr:has-text('available')", "4500 ± 250 kW")
        shows("#operation", "actual4250 kWrotor speed11.9 rpmpitch7.2 degstategenerating")
        shows("#transfer", "10 min")
        playwright.expect(page.locator("#transfer-chart circle")).to_have_count(1)
        playwright.expect(page.locator("#power-chart .mean").first).to_be_attached()
        lost.to_be_hidden()

        loop.estimate = GOOD._replace(wind_speed_30s_status=ValueStatus.SUBSTITUTE)
        shows("#means tr:has-text('30 s')", "from anemometer 12.0 m/s")

        loop.estimate = Estimate(reason=Reason.STALE)
        shows("#reasons", "No fresh sample from the PLC")
        shows("#wind", "–")
        shows("#sensors tr:has-text('torsion')", "unknown")

        loop.estimate = Estimate(9.0, 2.0, Quality.UNCERTAIN, Reason.ANEMOMETER_FALLBACK)
        os.kill(loop.publishers.pid, signal.SIGSTOP)  # Silent, with its connections open.
        try:
            shows("#lost", "No answer from the service since")
            lost.to_be_visible()
        finally:
            os.kill(loop.publishers.pid, signal.SIGCONT)
        shows("#quality", "uncertain")
        lost.to_be_hidden()
    lost.to_be_visible()
    shows("#quality", "unknown")
    shows("#wind", "–")
    assert not errors
    assert all(url.startswith(origin) for url in requests)
