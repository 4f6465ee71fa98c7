"""`orchestrator doctor` on stand-in boards, sound and sick."""

import json
import os

import pytest

from harness.command import orchestrator
from tests.support.boards import CRON, PI

NODE_CHECKS = {"deploy", "interpreter", "policies", "inference", "disk", "clock", "sensors", "start at boot"}


def examine(made, *arguments, status, **options):
    file = made.path.with_name("doctor.json")
    done = made.command("doctor", "--out", file, *arguments, status=status, **options)
    report = json.loads(file.read_text())
    return {(check["subject"], check["name"]): check for check in report["checks"]}, file.read_text(), done


@pytest.mark.systems
def test_each_miss_is_found_and_has_a_remedy(lan, bed, slim):
    sound = lan.add("sound", rc_local=CRON)
    sick = lan.add("sick", rc_local=f"mount -t tmpfs -o size=100m,uid={PI} card /home/pi")
    lan.add("off").power_off()
    sound.block(f"ip saddr {sick.address} tcp dport 8470")
    (sick.folder / "late-python").write_text(
        "#!/bin/sh\n"
        'case "$4" in -c) exec python3 -I -S -B -c "import time; now = time.time; '
        'time.time = lambda: now() - 3600; $5";; esac\n'
    )
    (sick.folder / "late-python").chmod(0o755)
    nodes = {
        "sound": lan.node("sound", cache="1MiB", onnxruntime=False),
        "sick": lan.node("sick", python="/run/board/late-python", **slim),
        "off": lan.node("off"),
    }
    made = bed(nodes)
    checks, text, done = examine(made, "--json", status=1)
    assert json.loads(done.stdout) == json.loads(text)

    own = {name: check for (node, name), check in checks.items() if node == "sound"}
    assert set(own) == {*NODE_CHECKS, "link to sick", "link to origin"}
    assert {name for name, check in own.items() if check["status"] != "ok"} <= {
        "disk",
        "inference",
    }  # if busy
    policies = own["policies"]["details"]
    assert len(policies) > 20 and all(each["requests"] > 0 for each in policies.values())
    assert own["inference"]["details"]["median_us"]["maac"] > 0

    misses = {key: check for key, check in checks.items() if check["status"] != "ok" and key[0] != "sound"}
    assert {key: check["status"] for key, check in misses.items()} == {
        ("sick", "policies"): "failed",
        ("sick", "inference"): "failed",
        ("sick", "disk"): "failed",
        ("sick", "clock"): "warning",
        ("sick", "start at boot"): "warning",
        ("sick", "link to sound"): "warning",
        ("off", "deploy"): "failed",
    }
    assert all(check["remedy"] for check in misses.values())
    assert "s behind" in misses["sick", "clock"]["found"] and "maac" in misses["sick", "policies"]["found"]
    state = made.state()
    assert state.token not in text and state.secret not in text
    assert not state.up and sound.agents() == []


def test_the_file_is_written_when_nothing_can_be_deployed_and_holds_no_secret(bed):
    nodes = {"a": {"kind": "local", "wheel_index": "https://me:hunter2@index.example/t0ken/simple"}}
    broker = {"host": "127.0.0.1", "port": 1, "username": "swordfish", "password_env": "MQTT_PASSWORD"}
    made = bed(nodes, origin={"url": "http://me:p@ss@127.0.0.1:1/?key=s3cret"}, broker=broker)
    checks, text, done = examine(made, status=1, env={**os.environ, "MQTT_PASSWORD": "swordfish"})
    assert "cannot be reached" in checks["this machine", "deploy"]["found"]
    assert "failed   deploy" in done.stdout and "under `broker`" in done.stdout
    assert [
        secret for secret in ("hunter2", "t0ken", "p@ss", "ss@", "s3cret", "swordfish") if secret in text
    ] == []


def test_a_file_that_cannot_be_written_is_refused_before_any_work(bed):
    made = bed({"a": {"kind": "local"}})
    done = orchestrator("doctor", made.path, "--out", made.path / "doctor.json", status=2)
    assert "--out" in done.stderr and not made.state().folder.exists()
