"""The trees follow the vendors' layouts as documented. None was copied from a board."""

import contextlib
import os
import subprocess
import tempfile
import time
from pathlib import Path

import pytest

from agent_node.sensors import Sensors, sensor_warnings


def lay_out(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n")
        (root / name).chmod(0o755)
    return root


def zones(*readings):
    files = {}
    for number, (kind, temp) in enumerate(readings):
        files[f"sys/class/thermal/thermal_zone{number}/type"] = kind
        files[f"sys/class/thermal/thermal_zone{number}/temp"] = temp
    return files


def jetpack_4(address, *rails):
    folder, files = f"sys/bus/i2c/drivers/ina3221x/{address}/iio:device0", {}
    for channel, (name, milliwatts) in enumerate(rails):
        files.update({f"{folder}/rail_name_{channel}": name, f"{folder}/in_power{channel}_input": milliwatts})
    return files


def hwmon(address, *rails):
    folder = f"sys/bus/i2c/drivers/ina3221/{address}/hwmon/hwmon1"
    files = {f"{folder}/in7_label": "sum of shunt voltages", f"{folder}/in7_input": 9000}
    for channel, (name, millivolts, milliamps) in enumerate(rails, 1):
        files[f"{folder}/in{channel}_label"] = name
        files[f"{folder}/in{channel}_input"] = millivolts
        files[f"{folder}/curr{channel}_input"] = milliamps
    return files


def pi(model, flags="0x0"):
    rails = "3V3_SYS_A current(1)=0.1A\n VDD_CORE_A current(7)=2.0A\n 3V3_SYS_V volt(9)=3.3V\n"
    rails += " VDD_CORE_V volt(15)=0.8V\n EXT5V_V volt(24)=5.1V"
    answer = f'#!/bin/sh\nif [ "$1" = get_throttled ]; then echo throttled={flags}; else echo "{rails}"; fi'
    return {"proc/device-tree/model": model, "usr/bin/vcgencmd": answer, **zones(("cpu-thermal", 51500))}


BOARDS = {
    "Pi 4": (pi("Raspberry Pi 4 Model B Rev 1.4"), 51.5, None),
    "Pi 5": (pi("Raspberry Pi 5 Model B Rev 1.0"), 51.5, 1.93),
    "Compute Module 4": (pi("Raspberry Pi Compute Module 4 Rev 1.1"), 51.5, None),
    "Compute Module 5": (pi("Raspberry Pi Compute Module 5 Lite Rev 1.0"), 51.5, 1.93),
    "Pi 500": (pi("Raspberry Pi 500 Rev 1.0"), 51.5, 1.93),
    "a Pi yet to come": (pi("Raspberry Pi 6"), 51.5, 1.93),
    "Nano": (
        {
            **zones(("PMIC-Die", 100000), ("CPU-therm", 34000)),
            **jetpack_4("6-0040", ("POM_5V_IN", 2500), ("POM_5V_GPU", 40), ("POM_5V_CPU", 600)),
        },
        34,
        2.5,
    ),
    "TX2": (
        {
            **zones(("BCPU-therm", 41000)),
            **jetpack_4("0-0041", ("VDD_IN", 3100), ("VDD_SYS_CPU", 300)),
            **jetpack_4("0-0042", ("VDD_5V0_IO_SYS", 900)),
        },
        41,
        3.1,
    ),
    "Orin Nano": (
        {
            **zones(("cv0-thermal", ""), ("cpu-thermal", 47250)),
            **hwmon("1-0040", ("VDD_IN", 5000, 1000), ("VDD_SOC", 5000, 300)),
        },
        47.25,
        5,
    ),
    "AGX Orin": (
        {
            **zones(("CPU-therm", -256000)),
            **hwmon(
                "1-0040", ("VDD_GPU_SOC", 20000, 100), ("VDD_CPU_CV", 20000, 50), ("VIN_SYS_5V0", 5000, 800)
            ),
            **hwmon("1-0041", ("NC", "", ""), ("VDDQ_VDD2_1V8AO", 5000, 100)),
        },
        None,
        7,
    ),
    "unreadable meter": (
        {**zones(("cpu-thermal", "")), **hwmon("1-0040", ("A", 5000, 9), ("B", 5000, ""))},
        None,
        None,
    ),
}


@pytest.mark.parametrize("board", BOARDS)
def test_temperature_and_power_are_the_right_ones_or_a_gap(tmp_path, board):
    files, degrees, watts = BOARDS[board]
    values = Sensors(tmp_path, lay_out(tmp_path, files)).read()
    assert (values["temperature_c"], values["power_w"]) == pytest.approx((degrees, watts))


def test_a_pi_is_throttled_now_or_since_the_last_reading_but_not_by_old_history(tmp_path):
    sensors, seen = Sensors(tmp_path, lay_out(tmp_path, pi("Pi", "0x20000"))), []
    for flags in "0x20000", "0x30000", "0x30000", "0x50005":
        lay_out(tmp_path, pi("Pi", flags))
        seen.append(sensors.read()["throttled"])
    assert seen == [0, 1, 0, 1]


def test_a_jetsons_over_current_event_counts_as_throttling(tmp_path):
    counter = "sys/class/hwmon/hwmon2/oc3_event_cnt"
    sensors = Sensors(tmp_path, lay_out(tmp_path, {counter: 4}))
    assert sensors.read()["throttled"] == 0
    lay_out(tmp_path, {counter: 5})
    assert sensors.read()["throttled"] == 1


def test_a_container_reports_its_own_memory(tmp_path):
    files = {"sys/fs/cgroup/cgroup.type": "domain", "sys/fs/cgroup/memory.stat": "anon 4096\nfile 9"}
    files["proc/meminfo"] = "MemTotal: 900 kB\nMemAvailable: 100 kB"
    assert Sensors(tmp_path, lay_out(tmp_path, files)).read()["memory_bytes"] == 4096


def test_this_machine_gives_its_usage(tmp_path):
    sensors, until = Sensors(tmp_path), time.process_time() + 0.1
    while time.process_time() < until:
        pass
    values = sensors.read()
    assert values["cpu_percent"] > 0
    assert min(values["memory_bytes"], values["agent_memory_bytes"], values["disk_free_bytes"]) > 10**6
    assert values["network_rx_bytes"] >= 0


@pytest.fixture
def root():
    """One that any user may enter."""
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o755)
        yield Path(folder)


@contextlib.contextmanager
def as_a_plain_user():
    is_root = os.geteuid() == 0
    if is_root:
        os.setresuid(65534, 65534, 0)
    try:
        yield
    finally:
        if is_root:
            os.setresuid(0, 0, 0)


def check(root):
    with as_a_plain_user():
        return Sensors(root, root).check()


@pytest.mark.parametrize(
    ("board", "closed", "sensor"),
    [
        ("Orin Nano", "sys/bus/i2c/drivers/ina3221/*/hwmon/*/*", "power_w"),  # JetPack 5
        ("AGX Orin", "sys/bus/i2c/drivers/ina3221/*/hwmon/*/curr*", "power_w"),
        ("TX2", "sys/bus/i2c/drivers/ina3221x/*/iio*/*", "power_w"),
        ("Nano", "sys/bus/i2c/drivers/ina3221x/*/iio*", "power_w"),
        ("Nano", "sys/class/thermal/*/*", "temperature_c"),
    ],
)
def test_the_remedy_for_files_of_root_opens_the_sensor(root, board, closed, sensor):
    for path in list(lay_out(root, BOARDS[board][0]).glob(closed)):
        path.chmod(0o400 if os.geteuid() == 0 else 0)
    assert check(root)[sensor]["state"] == "unreadable"
    (warning,) = [each for each in sensor_warnings(check(root)) if f"lack {sensor}: only root may" in each]
    command = warning.split("`")[1].replace("sudo ", "").replace("/sys/", f"{root}/sys/")
    subprocess.run(command, shell=True, check=True)
    assert check(root)[sensor] == {"state": "read", "problem": None}


LOCKED_OUT = 'echo "Can\'t open device file: /dev/vcio"; exit 255'
UNKNOWN = (
    """[ $1 = get_throttled ] && echo throttled=0x0 || echo 'error=1 error_msg="Command not registered"'"""
)


@pytest.mark.parametrize(
    ("model", "program", "throttled", "power", "remedy"),
    [
        ("5 Model B", LOCKED_OUT, "unreadable", "unreadable", "lack throttled and power_w: vcgencmd may not"),
        (
            "3 Model B",
            "echo VCHI initialization failed; exit 255",
            "unreadable",
            "absent",
            "usermod -aG video",
        ),
        ("4 Model B", None, "unreadable", "absent", "apt-get install raspi-utils"),
        ("5 Model B", "exit 3", "unreadable", "unreadable", "fails (status 3)"),
        ("Pico", UNKNOWN, "read", "absent", ""),
    ],
)
def test_a_pi_whose_firmware_cannot_be_asked_says_why(root, model, program, throttled, power, remedy):
    files = {"proc/device-tree/model": f"Raspberry Pi {model}\0", "usr/bin/vcgencmd": f"#!/bin/sh\n{program}"}
    # It knows nothing of under-voltage, so it must not answer in the firmware's place.
    files["sys/class/thermal/cooling_device0/type"] = "cpufreq-cpu0"
    files["sys/class/thermal/cooling_device0/cur_state"] = 0
    lay_out(root, {name: text for name, text in files.items() if program or "vcgencmd" not in name})
    states = check(root)
    assert (states["throttled"]["state"], states["power_w"]["state"]) == (throttled, power)
    assert remedy in " ".join(sensor_warnings(states))


@pytest.mark.parametrize(
    ("reading", "cause"), [(-256000, "-256 °C"), ("", "not a number"), (None, "Is a directory")]
)
def test_a_thermal_zone_that_errors_is_named(root, reading, cause):
    lay_out(root, zones(("cpu-thermal", reading)))
    if reading is None:  # it opens, and reading it fails, as when a driver does
        (root / "sys/class/thermal/thermal_zone0/temp").unlink()
        (root / "sys/class/thermal/thermal_zone0/temp").mkdir()
    states = check(root)
    problem = states["temperature_c"]["problem"]
    assert problem.startswith("/sys/class/thermal/thermal_zone0/temp gives no reading") and cause in problem
    assert states["power_w"] == states["throttled"] == {"state": "absent", "problem": None}
