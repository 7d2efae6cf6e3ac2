"""/metrics, /healthz and /status.json."""

import json
import math
from http.client import HTTPConnection

import pytest

from publish.rig import HOST, TIMEOUT_S, eventually, get, metric, status
from windobs.estimate import Estimate, Reason


def test_metrics(loop):
    expected = [
        ("windobs_wind_speed_meters_per_second", {}, 12.5),
        ("windobs_quality", {}, 0),
        ("windobs_healthy", {}, 1),
        ("windobs_anemometer_disagrees", {}, 1),
        ("windobs_sensor_status", {"signal": "torsion"}, 5),
        ("windobs_sensor_residual", {"signal": "generator_torque"}, 96),
        ("windobs_skipped_samples_total", {}, 2),
        ("windobs_overruns_total", {}, 4),
        ("windobs_reconnects_total", {}, 5),
        ("windobs_lateness_seconds_bucket", {"le": "5e-05"}, 0),
        ("windobs_publisher_restarts_total", {}, 0),
    ]
    for name, labels, value in expected:
        assert eventually(lambda: metric(loop.config, name, **labels) == value)  # noqa: B023
    assert metric(loop.config, "windobs_lateness_seconds_bucket", le="0.0001") > 0
    assert metric(loop.config, "windobs_publish_latency_seconds_count") > 0

    loop.estimate = Estimate(reason=Reason.STALE)
    eventually(lambda: metric(loop.config, "windobs_reason", reason="stale") == 1)
    assert math.isnan(metric(loop.config, "windobs_wind_speed_meters_per_second"))


@pytest.mark.parametrize(
    ("estimate", "reason", "code"),
    [
        (Estimate(reason=Reason.NOT_GENERATING), "not_generating", 200),
        (Estimate(reason=Reason.STALE), "stale", 503),
        (None, "loop_silent", 503),
    ],
)
def test_healthz_judges_the_service_and_not_the_turbine(loop, estimate, reason, code):
    eventually(lambda: get(loop.config, "/healthz")[0] == 200)
    loop.estimate = estimate
    seen, body = eventually(lambda: reason in (reply := get(loop.config, "/healthz"))[1] and reply)
    assert seen == code
    assert json.loads(body) == {"healthy": code == 200, "quality": "bad", "reasons": [reason]}


def test_status_gives_only_the_points_that_are_new(loop):
    first = eventually(lambda: (report := status(loop.config))["quality"] == "good" and report)
    assert first["sensors"]["torsion"] == {"status": "stuck", "residual": 2**-10, "unit": "rad"}
    path = f"/status.json?after={first['now']}"
    points = eventually(lambda: json.loads(get(loop.config, path)[1])["points"])
    assert all(point[0] > first["now"] for point in points)


@pytest.mark.parametrize(
    ("method", "path", "code"),
    [
        ("GET", "/", 200),
        ("HEAD", "/metrics", 200),
        ("GET", "/../config.py", 404),
        ("GET", "/status.json?after=soon", 400),
        ("POST", "/", 405),
        ("PUT", "/metrics", 405),
    ],
)
def test_only_reading_the_known_paths_works(loop, method, path, code):
    assert get(loop.config, path, method)[0] == code


def test_one_connection_serves_many_requests(loop):
    client = HTTPConnection(HOST, loop.config.http.port, timeout=TIMEOUT_S)
    client.connect()
    link = client.sock
    for path in ("/", "/status.js", "/status.css"):
        client.request("GET", path)
        assert b"://" not in client.getresponse().read()  # Nothing comes from the internet.
    assert client.sock is link
    client.close()
