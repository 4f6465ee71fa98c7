"""A board with sensors that its user cannot read, deployed to over SSH."""

import re

METER = "/sys/bus/i2c/drivers/ina3221/1-0040/hwmon/hwmon3"
JETPACK_5 = f"""
mount -t tmpfs -o mode=755 bus /sys/bus
mkdir -p {METER} && cd {METER}
echo VDD_IN > in1_label; echo 5000 > in1_input; echo 900 > curr1_input; chmod 400 *; cd /
"""
PI_FIRMWARE = """
cp /etc/group /run/board/group && mount --bind /run/board/group /etc/group
mount -t tmpfs -o mode=755 opt /usr/local/bin
install -m 660 -g video /dev/null /run/vcio
cat > /usr/local/bin/vcgencmd << 'END'
#!/bin/sh
[ -r /run/vcio ] && echo throttled=0x0 && exit
echo "Can't open device file: /dev/vcio"; exit 255
END
chmod 755 /usr/local/bin/vcgencmd
"""


def test_each_deploy_and_run_warns_until_the_agent_can_read(lab, bed):
    board = lab.add("board", rc_local=JETPACK_5 + PI_FIRMWARE)
    made = bed({"board": lab.node("board", onnxruntime=False)})
    said = made.command("deploy").stderr
    assert f"warning: board: results will lack power_w: only root may read {METER}/in1_label" in said
    assert "results will lack throttled: vcgencmd may not reach" in said and "-aG video pi`" in said

    board.sudo(f"nsenter --target={board._init()} --mount sh -c '{re.search('`sudo (chmod.*?)`', said)[1]}'")
    groups = board.folder / "group"
    groups.write_text(re.sub(r"(?m)^(video:x:\d+:).*", r"\1pi", groups.read_text()))
    notices = []
    with made.testbed(notice=notices.append).running() as testbed:
        sensors = testbed.facts()["nodes"]["board"]["sensors"]
        assert "started before its user joined" in sensors["throttled"]["problem"]
        assert any("warning: board: results will lack throttled" in notice for notice in notices)
        testbed.restart("board")
    node = made.testbed().deploy().nodes["board"]
    assert [node.facts()["sensors"][name]["state"] for name in ("throttled", "power_w")] == ["read", "read"]
    assert not any("will lack" in warning for warning in node.warnings)
