"""What a farm's monitoring needs: which turbine this is, and how long its certificates last."""

import logging
import shutil
import time

import pytest
from prometheus_client.parser import text_string_to_metric_families

from publish import rig
from publish.opcua_clients import BareClient
from service.rig import SIGNALS, make_config, program, wait_for, write_config
from service.test_run import has_rows, service
from windobs.bundle import load_bundle
from windobs.bundle.wording import describe_observer
from windobs.cli import main
from windobs.common import expiry
from windobs.common.self_signed import make_certificate
from windobs.errors import InputError
from windobs.recording import Recording
from windobs_hil.plc import Plc

SOURCE = {"protocol": "modbus-tcp", "signals": SIGNALS}


def secured(files):
    return {"security": "sign-and-encrypt"} | {k: str(v) for k, v in files._asdict().items()}


def samples(config):
    families = text_string_to_metric_families(rig.get(config, "/metrics")[1])
    return [sample for family in families for sample in family.samples]


@pytest.mark.parametrize(("given", "kept"), [("WTG07", "WTG07"), (7, "7"), ("Süd 3/a", "Süd 3/a")])
def test_a_turbine_id_is_a_name_or_a_number(given, kept):
    assert make_config({"turbine_id": given, "source": SOURCE}).turbine_id == kept


@pytest.mark.parametrize("name", ["=1+1", "a\nb", "a\n", "a ", "<b>", "x" * 65, 7.5, True, ["a"]])
def test_any_other_turbine_id_is_refused(name):
    with pytest.raises(InputError, match="turbine_id: give a name"):
        make_config({"turbine_id": name, "source": SOURCE})


def test_the_turbine_id_is_a_node_and_without_it_there_is_no_label():
    named = rig.INFO._replace(turbine_id="WTG07")
    with rig.running(rig.tables("opcua"), info=named) as loop, BareClient(loop.config.opcua) as ua:
        assert ua.log_in().read("TurbineId")["TurbineId"].Value.Value == "WTG07"
    with rig.inside_this_process(rig.tables("http")) as loop:
        assert not any("turbine_id" in sample.labels for sample in samples(loop.config))


def test_the_service_names_its_turbine_and_its_expiring_certificates(tmp_path, capsys):
    days = {"publish.opcua.certificate": 30, "devices.mast.certificate": 89}
    days |= {"devices.mast.user.certificate": 91}
    server, client, user = (make_certificate(tmp_path / k, days=n) for k, n in days.items())
    shutil.copy(server.certificate, client.trusted)
    ports = rig.tables("opcua", "http")
    mast = {"protocol": "opcua", "endpoint": ports.opcua.endpoint, **secured(client)}
    mast["user"] = {"certificate": str(user.certificate), "private_key": str(user.private_key)}
    mast["signals"] = {"air_density": {"node": "ns=2;s=None"}}
    with Plc(program()) as plc:
        tables = {"turbine_id": "WTG07", **plc.service_config(), "devices": {"mast": mast}}
        tables["recorder"] = {"folder": "rows"}
        opcua = {"endpoint": ports.opcua.endpoint, **secured(server)}
        tables["publish"] = {"http": {"port": ports.http.port}, "opcua": opcua}
        plc.play()
        main(["check", str(config := write_config(tmp_path, tables)), "--seconds", "1"])
        with service(config) as process:
            wait_for(lambda: has_rows(tmp_path / "rows"))
            seen, status = samples(ports), rig.status(ports)["service"]
            process.terminate()
            log = process.stderr.read()
    assert (status["turbine_id"], status["proved_stable"]) == ("WTG07", True)
    assert Recording(tmp_path / "rows").turbine_ids == {"WTG07"}
    assert {sample.labels["turbine_id"] for sample in seen} == {"WTG07"}
    assert "windobs_loop_process_cpu_seconds_total" in {sample.name for sample in seen}
    left = {s.labels["key"]: (s.value - time.time()) / 86400 for s in seen if "expiry" in s.name}
    assert left == pytest.approx(days, abs=0.1)
    [chunk], checked = Recording(tmp_path / "rows").chunks(), capsys.readouterr().out
    assert f"recording takes {chunk.rows.itemsize * 8.64:,.0f} MB" in checked
    for text in (log, checked):
        assert "WTG07 NREL 5 MW, observer proved stable" in text
        assert [text.count(f" {key}: expires on") for key in days] == [1, 1, 0]


def test_the_warning_begins_while_the_service_runs_and_is_repeated(monkeypatch, caplog):
    expiries = {"source.certificate": time.time() + 3600}
    monkeypatch.setattr(expiry, "DAY_S", 0.01)
    with caplog.at_level(logging.WARNING), expiry.ExpiryReminder(expiries):
        assert not caplog.text
        expiries["source.certificate"] = 1e9
        wait_for(lambda: caplog.text.count("source.certificate: expired on 2001-09-09") >= 2)


def test_only_a_proof_that_holds_is_claimed():
    bundle = load_bundle()
    machine = bundle.machine.model_copy(update={"gearbox_ratio": 50.0, "rotor_inertia_kg_m2": 1e6})
    assert describe_observer(bundle) == "observer proved stable"
    assert describe_observer(bundle.model_copy(update={"machine": machine})).endswith("out proof")
