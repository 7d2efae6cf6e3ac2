"""The alert rules, evaluated by Prometheus's own promtool on what the service really exposes."""

import json
import re
import subprocess
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from peers import promtool
from publish import rig
from windobs.estimate import Estimate, Reason, SensorStatus
from windobs.publish.metrics import Metrics
from windobs.publish.snapshot import Snapshot

RULES = Path(__file__).parents[2] / "deploy/windobs.rules.yml"
DAY_S = 86400
SOUND = rig.GOOD._replace(
    anemometer_disagrees=0, rotor_efficiency_low=0, **rig.sensors(pitch=SensorStatus.OK)
)
PARKED = Estimate(reason=Reason.NOT_GENERATING, operating_state=1)
STUCK = SOUND._replace(**rig.sensors(pitch=SensorStatus.STUCK))
DOUBTFUL = SOUND._replace(quality=1, reason=Reason.SENSOR_BIAS)
SAMPLES = "windobs_samples_total"
SKIPPED = "windobs_skipped_samples_total"
STARTED = "windobs_publisher_process_start_time_seconds"


def scrape(estimate=SOUND, days=1000):
    """Every sample of one scrape, by its name and labels."""
    feed = rig.Feed(-1, 100.0)
    feed.started, feed.latest = True, Snapshot(estimate)
    info, expiries = rig.INFO._replace(turbine_id="WTG07"), {"source.certificate": days * DAY_S}
    families = text_string_to_metric_families(
        Metrics(feed, info, [], 0, expiries).render().decode()
    )
    found = {(s.name, *s.labels.items()): s.value for f in families for s in f.samples}
    return found | {("up",): 1}


def series(*scrapes, **by_name):
    """An hour in which the scrapes take turns. `by_name` replaces a metric's values."""
    assert by_name.keys() <= {key[0] for key in scrapes[0]}
    for key in (key for key in scrapes[0] if re.search(rf"\b{key[0]}\b", RULES.read_text())):
        labels = "".join(f'{name}="{value}",' for name, value in key[1:])
        values = " ".join(f"{scrapes[k % len(scrapes)][key]:.0f}" for k in range(61))
        yield {
            "series": f'{key[0]}{{{labels}job="windobs",instance="pc:8080"}}',
            "values": by_name.get(key[0], values.replace("nan", "NaN")),
        }


def cases():
    """Yield a scenario, and the alerts that fire after its hour."""
    sound, stale = scrape(), scrape(Estimate(reason=Reason.STALE))
    yield series(sound), []
    yield series(scrape(PARKED)), []
    yield series(sound, up="1x29 0x30"), ["Down"]
    yield series(sound, up="1x58 0 0"), []
    yield series(stale), ["NoData"]
    yield series(*[sound] * 10, stale), []
    yield series(scrape(Estimate(reason=Reason.WIRING))), ["Miswired"]
    yield series(scrape(STUCK)), ["SensorFaulty"]
    yield series(sound, *[scrape(STUCK)] * 5), []
    yield series(sound, *[scrape(DOUBTFUL)] * 2), ["EstimateNotGood"]
    yield series(sound, sound, scrape(DOUBTFUL)), []
    yield series(scrape(SOUND._replace(anemometer_disagrees=1))), ["AnemometerDisagrees"]
    yield series(scrape(SOUND._replace(rotor_efficiency_low=1))), ["RotorEfficiencyLow"]
    yield series(sound, **{SAMPLES: "0+5400x60", SKIPPED: "0+600x60"}), ["SkippingSamples"]
    yield series(sound, **{SAMPLES: "0+5940x60", SKIPPED: "0+60x60"}), []
    yield series(sound, **{SAMPLES: "0+6000x60", SKIPPED: "0x50 9000x9"}), []
    yield series(sound, **{STARTED: "1x20 2x9 3x9 4x19"}), ["Restarting"]
    yield series(sound, **{STARTED: "1x30 2x29"}), []
    yield series(scrape(days=91)), []
    yield series(scrape(days=89)), ["CertificateExpiring"]
    yield series(scrape(days=13)), ["CertificateExpiring", "CertificateNearlyExpired"]


def run(*words):
    result = subprocess.run([promtool(), *words], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_each_alert_fires_on_its_fault_and_on_no_other(tmp_path):
    tests, fired = [], set()
    for inputs, alerts in cases():
        fired |= {*alerts}
        firing = {
            "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
            "eval_time": "1h",
            "exp_samples": [{"labels": f'{{alertname="Windobs{a}"}}', "value": 1} for a in alerts],
        }
        tests.append({"input_series": list(inputs), "promql_expr_test": [firing]})
    assert fired == set(re.findall(r"alert: Windobs(\w+)", RULES.read_text()))
    check(tmp_path, tests)


def test_an_alert_names_the_turbine_and_the_signal(tmp_path):
    labels = {"job": "windobs", "instance": "pc:8080", "severity": "warning"}
    alert = {
        "exp_labels": labels | {"turbine_id": "WTG07", "signal": "pitch"},
        "exp_annotations": {"summary": "WTG07: the signal pitch is faulty"},
    }
    firing = {"eval_time": "11m", "alertname": "WindobsSensorFaulty", "exp_alerts": [alert]}
    check(tmp_path, [{"input_series": list(series(scrape(STUCK))), "alert_rule_test": [firing]}])


def check(folder, tests):
    tests = [{"interval": "1m", **test} for test in tests]
    (folder / "test.yml").write_text(json.dumps({"rule_files": [str(RULES)], "tests": tests}))
    run("test", "rules", folder / "test.yml")
