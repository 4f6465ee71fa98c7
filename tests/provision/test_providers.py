"""The node key `provider`, with real builds of onnxruntime. A GPU that works is only pretended."""

import json
import re
import signal
import subprocess
import sys
from pathlib import Path

import onnxruntime
import pytest

from harness.command import write_yaml
from harness.requirements import require
from harness.waiting import wait_for
from orchestrator.config.inventory import load_inventory
from orchestrator.errors import InputError
from orchestrator.provision.on_node import trial
from orchestrator.provision.on_node.survey import facts
from orchestrator.provision.packages.platforms import Platform
from orchestrator.provision.packages.wheels import Wish, select
from tests.support import pretended_gpu
from tests.support.testbeds import prepared, write_wheel

ON_CPU, ON_CUDA = "onnxruntime CPUExecutionProvider", "onnxruntime CUDAExecutionProvider"
REAL = Path(onnxruntime.__file__)
BORROWED = f"__path__ = [{str(REAL.parent)!r}]\nexec(open({str(REAL)!r}).read())\n"
CHECKOUT = str(Path(__file__).parents[2])


def pretence(**behaviour):
    return f"\n{Path(pretended_gpu.__file__).read_text()}\npretend(globals(), **{behaviour!r})\n"


def pretended_wheel(folder, **behaviour):
    source = BORROWED + pretence(**behaviour)
    write_wheel(folder, "onnxruntime_gpu", "1.20", source=source, package="onnxruntime")
    return str(folder)


def run_campaign(made, folder, policies):
    zipf = {"objects": 100, "requests": 300, "size": ["1KiB", "2KiB"]}
    playbook = write_yaml(folder / "play.yaml", {"workload": {"zipf": zipf}, "policies": policies})
    said = made.command("run", playbook, "--out", folder / "out", "--no-report").stderr
    summary, testbed = (json.loads((folder / f"out/{n}.json").read_text()) for n in ("summary", "testbed"))
    return said, summary["runs"], testbed["nodes"]


def local(**keys):
    return {"kind": "local", "cache": "20KiB", **keys}


@pytest.fixture
def try_build(tmp_path, monkeypatch):
    """A trial of one build, here."""
    monkeypatch.setenv("PYTHONPATH", CHECKOUT)

    def run(provider, **behaviour):
        (tmp_path / "bundles/gpu/onnxruntime").mkdir(parents=True)
        (tmp_path / "bundles/gpu/onnxruntime/__init__.py").write_text(BORROWED + pretence(**behaviour))
        return trial.run(str(tmp_path), [trial.Build(trial.FROM_WHEELS, ["gpu"])], True, provider)

    return run


@pytest.mark.parametrize(
    ("asked", "behaviour", "chosen", "failure"),
    [
        ("auto", {"gpu_delay": 0.02}, {"cpu"}, ""),
        ("auto", {"cpu_delay": 0.02}, {"cuda", "tensorrt"}, ""),
        ("auto", {"cpu_delay": 0.02, "error": 0.01}, {"cpu"}, "its outputs differ from the CPU's"),
        ("cuda", {"gpu_delay": 0.02}, {"cuda"}, ""),
        ("cuda", {"calls": 5}, {"cpu"}, "CUDA failure 700: an illegal memory access was encountered"),
    ],
)
def test_the_choice_is_right_first_and_then_fast(try_build, asked, behaviour, chosen, failure):
    tried = try_build(asked, **behaviour)
    assert tried.chosen in chosen
    assert tried.failures.get("cuda", "").removeprefix("the GPU wheel: ") == failure
    assert ("cuda" in tried.timings) != bool(failure) and tried.timings["cpu"]["batch_us"] > 0


@pytest.mark.parametrize("at_exit", ["crash", "hang"])
def test_an_onnxruntime_that_fails_only_at_exit_passes_the_trial(try_build, at_exit):
    tried = try_build("cpu", at_exit=at_exit)
    assert (tried.provider, tried.failures) == (ON_CPU, {})


def test_such_an_agent_ends_with_its_own_status(bed):
    """systemd restarts an agent unless its status is 0."""
    made = bed({"a": local(onnxruntime=False)})
    with made.testbed().running() as testbed:
        testbed.kill("a")
        settings = Path(made.state().active_nodes()["a"].home, "current/settings.json")
        program = f"import onnxruntime{pretence(at_exit='crash')}import agent_node.__main__"
        program = program.replace("globals()", "vars(onnxruntime)")
        command = [sys.executable, "-c", program, settings]
        with subprocess.Popen(command, cwd=CHECKOUT) as agent:
            try:
                wait_for(lambda: testbed.execute("a", f"curl -sf --noproxy '*' {testbed.url('a')}/clip")[1])
                assert subprocess.run(command, cwd=CHECKOUT, timeout=60).returncode == 1  # its port is taken
                agent.send_signal(signal.SIGTERM)
                assert agent.wait(60) == 0
            finally:
                agent.kill()


@pytest.mark.systems
def test_a_real_gpu_build_without_a_gpu_falls_back_and_degrades_learning_runs(bed, tmp_path, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")  # should this machine have one
    wheels = str(prepared("gpu-wheel"))
    nodes = {"orin": local(provider="cuda", wheels=wheels), "plain": local(wheels=wheels)}
    said, (lru, maac), nodes = run_campaign(bed(nodes, origin={}), tmp_path, ["lru", "maac"])

    inference = nodes["orin"]["inference"]
    assert (inference["asked"], inference["got"], list(inference["timings"])) == ("cuda", "cpu", ["cpu"])
    # It got as far as CUDA's libraries, so it was pushed whole, and with a numpy that it can load.
    assert re.search(trial.CAUSES, inference["failures"]["cuda"])
    assert "warning: orin: cannot use cuda" in said and inference["failures"]["cuda"] in said
    assert f"warning: plain: does not use {wheels}/onnxruntime_gpu-" in said
    assert [node["provider"] for node in maac["nodes"].values()] == [ON_CPU, ON_CPU]
    assert maac["status"] == "degraded"
    (reason,) = [reason for reason in maac["reasons"] if "asked for" in reason]
    assert reason.startswith(f"orin asked for cuda, but inferred with {ON_CPU} (the GPU wheel: ")
    assert not any("asked for" in reason for reason in lru["reasons"])


def test_results_say_what_ran_even_if_the_gpu_fails_in_a_run(bed, tmp_path):
    nodes = {
        "sound": local(provider="cuda", wheels=pretended_wheel(tmp_path / "sound")),
        "failing": local(provider="cuda", wheels=pretended_wheel(tmp_path / "failing", agents_calls=3)),
    }
    _, (run,), nodes = run_campaign(bed(nodes, origin={}), tmp_path, ["maac"])
    assert [node["provider"] for node in nodes.values()] == [ON_CUDA, ON_CUDA]
    ran = [node["provider"] for node in run["nodes"].values()]
    assert ran == [ON_CUDA, f"{ON_CUDA}, then CPUExecutionProvider"] and run["requests"]["failed"] == 0
    assert [reason.split()[0] for reason in run["reasons"] if "asked for" in reason] == ["failing"]


@pytest.mark.systems
def test_a_change_of_provider_redeploys_and_says_what_it_chose(bed, tmp_path):
    wheels = tmp_path / "wheels"
    write_wheel(wheels, "onnxruntime_gpu", "1.11.0", "cp36-cp36m-linux_aarch64")
    made = bed({"a": local(provider="auto"), "b": local(provider="tensorrt", wheels=str(wheels))})
    done = made.command("deploy")
    assert "a: `provider: auto` infers with cpu" in done.stderr and "warning: a: cannot" not in done.stderr
    assert "It cannot use a GPU: it has no GPU build of onnxruntime. Put an onnxruntime_gpu" in done.stderr
    assert f"cp36m-linux_aarch64.whl in {wheels} does not fit {Platform.of(facts())}" in done.stderr

    pretended_wheel(wheels)
    for provider, ran in ("cuda", ON_CUDA), ("tensorrt", "onnxruntime TensorrtExecutionProvider"):
        node = made.write({"b": local(provider=provider, wheels=str(wheels))}).testbed().deploy().nodes["b"]
        assert (node.changed, node.provider) == (True, ran)
    assert not made.testbed().deploy().nodes["b"].changed


@pytest.mark.systems
def test_a_boards_own_build_is_used_once_it_works_and_without_the_logins_variables(lab, bed):
    """It is in the user's site-packages, and only a login's LD_LIBRARY_PATH leads to its CUDA."""
    board = lab.add("orin")
    version = ["/usr/bin/python3", "-c", "import platform; print(platform.python_version())"]
    python = subprocess.check_output(version, text=True).strip()
    libraries = select(Wish(Platform.of(facts()._replace(python=python))), print, download=False).libraries
    site = board.home / f".local/lib/python{python.rpartition('.')[0]}/site-packages"
    for member in libraries["onnxruntime"].members():
        (site / member.name).parent.mkdir(parents=True, exist_ok=True)
        (site / member.name).write_bytes(member.content)
    with (site / "onnxruntime/__init__.py").open("a") as file:
        file.write(pretence(needs="libcudnn.so.8"))
    (board.home / "my cuda").mkdir()
    (board.home / "my cuda/libcudnn.so.8").touch()

    made = bed({"orin": lab.node("orin", provider="cuda")})
    (warning,) = [each for each in made.deploy()["orin"]["warnings"] if "cuda" in each]
    assert "the node's own build: CUDAExecutionProvider did not start" in warning

    (board.home / ".bashrc").write_text('export LD_LIBRARY_PATH="$HOME/my cuda"')
    node = made.deploy()["orin"]
    assert (node["changed"], node["provider"]) == (True, ON_CUDA)

    (board.home / ".bashrc").unlink()
    with made.testbed().running() as testbed:
        testbed.restart("orin")  # as cron or systemd would: without the variable
        pid = "$(readlink ~/.edgebed/*/agent.pid | cut -d' ' -f2)"
        as_the_agent = f"cd /proc/{pid}/cwd && xargs -0 -a /proc/{pid}/environ sh -c 'env -i \"$@\" $0'"
        (board.home / "trial.py").write_text(trial.PROGRAM)
        assert ON_CUDA in testbed.execute("orin", f"{as_the_agent} 'python3 /home/pi/trial.py cuda'").stdout


def test_a_container_that_stands_in_for_a_jetson_uses_its_cpu_and_says_so(bed, tmp_path):
    require("runc", "sshd", "ip", root=True)
    wheels = pretended_wheel(tmp_path / "wheels")
    made = bed({"orin": {"host": "nvidia@127.0.0.1:1", "provider": "cuda", "wheels": wheels}})
    said = []
    with made.testbed(emulate=True, notice=said.append).running() as testbed:
        inference = testbed.facts()["nodes"]["orin"]["inference"]
        assert "onnxruntime_gpu" not in testbed.execute("orin", "ls ~/.edgebed/*/bundles").stdout
    assert [inference[key] for key in ("asked", "expected", "got")] == ["cuda", "cpu", "cpu"]
    assert [line for line in said if "emulates a board" in line and "warning" not in line]


def test_a_gpu_without_onnxruntime_is_a_mistake_in_the_inventory(tmp_path):
    path = tmp_path / "lab.yaml"
    path.write_text("defaults: {provider: cuda}\nnodes:\n  a: {}\n  b: {onnxruntime: false}\n")
    with pytest.raises(InputError, match=r"lab\.yaml:\d.*`provider: cuda` needs onnxruntime"):
        load_inventory(path)
    path.write_text(path.read_text().replace("cuda", "auto"))
    assert load_inventory(path).nodes["b"].provider == "auto"
