"""docs/subscribing.md tells the truth."""

import re
import subprocess
import sys
from pathlib import Path

from publish.rig import TIMEOUT_S, get
from windobs.estimate import RESULTS, Quality, Reason
from windobs.publish.config import HttpConfig, ModbusConfig, OpcUaConfig
from windobs.publish.opcua.services import OFFERED
from windobs.publish.opcua.status_codes import as_status, status_code

PAGE = (Path(__file__).parents[2] / "docs/subscribing.md").read_text()


def test_the_example_client_prints_the_wind(loop):
    example = re.search(r"```python\n(.*?)```", PAGE, re.S)[1]
    command = [sys.executable, "-c", example, loop.config.opcua.endpoint]
    result = subprocess.run(command, capture_output=True, text=True, timeout=2 * TIMEOUT_S)
    assert result.returncode == 0, result.stderr
    assert len(result.stdout.splitlines()) == 100
    assert "12.50 m/s" in result.stdout


def test_each_service_has_its_row():
    assert [name for name in OFFERED if not re.search(rf"^\|[^|]* {name}\b", PAGE, re.M)] == []


def test_the_table_of_status_codes():
    for reason in Reason:
        names = [as_status(status_code(q, reason)).name for q in (Quality.UNCERTAIN, Quality.BAD)]
        cells = ["" if name in ("Uncertain", "Bad") else f"`{name}`" for name in names]
        codes = f" | {' | '.join(cells)} |".replace("  ", " ")
        assert re.search(rf"^\|[^|]*`{reason.name.lower()}`[^|]*{re.escape(codes)}$", PAGE, re.M)


def test_every_key_and_metric_is_described(loop):
    keys = [key for table in (OpcUaConfig, ModbusConfig, HttpConfig) for key in table.model_fields]
    metrics = re.findall(r"# TYPE windobs_(\w+)", get(loop.config, "/metrics")[1])
    elsewhere = "|".join(["_process_", *(f"^{result}" for result in RESULTS)])
    names = keys + [name for name in metrics if not re.search(elsewhere, name)]
    assert [name for name in names if f"`{name}`" not in PAGE] == []
