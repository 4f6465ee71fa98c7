"""A deployed node replays a simulation's inputs, and each kind of fault in its code is named."""

import base64
import json
import shutil
import subprocess
import zlib
from pathlib import Path

import paho
import pytest

from agent_node import wire
from agent_node.numpy_operators import OPERATORS
from agent_node.registry import load_policy
from agent_node.selfcheck.comparison import largest_error
from harness.requirements import require
from orchestrator.doctor import policies
from orchestrator.doctor.recordings import live_policies, recording
from orchestrator.provision.shell import NodeError
from tests.support.operator_samples import evaluate
from tests.support.selfchecks import changed, findings_of, runtime_on_a_cpu, verdicts
from tests.support.testbeds import prepared

LEARNERS = [name for name in live_policies() if load_policy(name).learns]
GEMM = "+ beta * c\n"


def deployed(bed, **keys):
    made = bed({"here": {"kind": "local", **keys}})
    made.testbed().deploy()
    return made, Path(made.state().active_nodes()["here"].home)


def test_every_policy_agrees_and_is_timed(bed):
    found = findings_of(deployed(bed)[0])
    assert verdicts(found) == dict.fromkeys(live_policies(), "agrees")
    for name, finding in found.items():
        assert finding.requests >= 500 and finding.decision_us["p99"] > 0 and finding.remedy is None
        if name in LEARNERS:
            assert finding.provider.startswith(runtime_on_a_cpu(name))
            assert finding.inference_us["p50"] > 0


@pytest.mark.parametrize("policy", LEARNERS)
def test_a_recorded_learner_goes_on_deciding_after_an_update(policy):
    packed = wire.decode(zlib.decompress(base64.b64decode(recording(policy, policies.SEED))))["steps"]
    steps = [wire.decode(step) for step in packed]
    first_update = [step["action"] for step in steps].index("apply_feedback")
    later = [step["effects"] for step in steps[first_update + 1 :]]
    assert any(outputs for outputs, *_ in later) and any(changes for _, changes, *_ in later)


def test_faults_are_told_from_rounding_and_stop_no_other_policy(bed):
    made, home = deployed(bed, onnxruntime=False)
    for noise, verdict in ("2e-6", "agrees"), ("2e-2", "differs"):
        with changed(home, "numpy_operators/layers.py", GEMM, f"* np.float32(1 + {noise}) {GEMM}"):
            found = findings_of(made, "a3c", "macocache")
        assert set(verdicts(found).values()) == {verdict}
    assert "network_outputs" in found["macocache"].cause and found["macocache"].provider == "numpy"

    in_one_simulation = "node.random.getstate() == __import__('random').Random('1/0').getstate()"
    with (
        changed(
            home, "policies/random.py", "return self.node.random.choice(self.keys)", "return self.keys[0]"
        ),
        changed(home, "policies/jal.py", "fresh = self", "fresh = __import__('ctypes').string_at(0) or self"),
        changed(home, "policies/qlearning.py", "return gains.tolist()", "return gains.no_such_method()"),
        changed(home, "policies/dmre.py", "import numpy as np", "import no_such_library"),
        changed(home, "policies/maac_parts/actor_gradient.py", "-= td_errors", "+= td_errors"),
        changed(
            home,
            "policies/ice.py",
            "self._largest = 1\n",
            f"self._largest = 1 + 2**40 * ({in_one_simulation})\n",
        ),
    ):
        found = findings_of(made, "random", "jal", "qlearning", "dmre", "maac", "ice", "lru")
    assert list(verdicts(found).values()) == [
        *["differs", "crashed", "crashed", "unavailable", "differs"],
        *["rounding", "agrees"],
    ]
    assert [name for name, finding in found.items() if finding.ok or not finding.remedy] == ["ice", "lru"]
    assert "cache_changes" in found["random"].cause
    assert found["jal"].cause.startswith("it died by SIGSEGV (agent_node/policies/jal.py:")
    assert "no_such_method' (agent_node/policies/qlearning.py:" in found["qlearning"].cause
    assert "changed as they did in simulation" in found["maac"].cause


def test_a_hang_and_an_agent_of_other_code_are_reported(bed):
    made, home = deployed(bed)
    # The alarm rings early, so that no test waits for it.
    ring = "return __import__('signal').alarm(1) and __import__('time').sleep(99)"
    with changed(home, "policies/random.py", "return self.node.random.choice(self.keys)", ring):
        cause = findings_of(made, "random")["random"].cause
    assert cause.startswith("it did not finish within 120 s (agent_node/policies/random.py:")

    release = home / "current/release.json"
    release.write_text(release.read_text().replace('"agent-', '"agent-0'))
    with pytest.raises(NodeError, match="Run `orchestrator deploy`"):
        findings_of(made, "lru")


def test_a_damaged_recording_is_made_again(cache):
    whole = recording("lru", 7)
    (path,) = cache.glob("edgebed/recordings/*/lru-7")
    path.write_bytes(whole[:1000])
    assert recording("lru", 7) == whole == path.read_bytes()


def test_every_policy_and_operator_agrees_in_a_32_bit_python(bed, tmp_path):
    """On i386, which needs no emulator and has ARM's word size. tests/systems deploys to ARM itself."""
    root, (_, home) = prepared("i386/made-by").parent, deployed(bed, onnxruntime=False)
    (tmp_path / "paho").symlink_to(*paho.__path__)
    environment = {"PYTHONPATH": f"{tmp_path}:{Path(__file__).parents[2]}", "PYTHONDONTWRITEBYTECODE": "1"}
    libraries = f"{root}/lib/i386-linux-gnu:{root}/usr/lib/i386-linux-gnu"
    loader = [root / "lib/i386-linux-gnu/ld-linux.so.2", "--library-path", libraries]
    try:
        subprocess.run([loader[0], "--version"], capture_output=True)
    except OSError:  # another processor, or a kernel without 32-bit programs
        require("qemu-i386-static")
        loader.insert(0, shutil.which("qemu-i386-static"))

    def python(*arguments, stdin=b""):
        command = [*loader, root / "usr/bin/python3", *arguments]
        done = subprocess.run(command, input=stdin, env=environment, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()
        return done.stdout

    lines = b"".join(recording(name, policies.SEED) for name in live_policies())
    said = python("-m", "agent_node.selfcheck", home / "current/settings.json", "250", stdin=lines)
    causes = [json.loads(line)["cause"] for line in said.splitlines()]
    assert dict(zip(live_policies(), causes, strict=True)) == dict.fromkeys(live_policies())

    there = wire.decode(python("-m", "tests.support.operator_samples"))
    assert there.pop("bits") == 32
    assert largest_error(there, {name: evaluate(name) for name in OPERATORS}, "operators") < 1e-5
