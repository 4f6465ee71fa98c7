"""The files, keys and columns that campaigns and `--json` put out."""

import json

from harness.command import orchestrator
from orchestrator import Results
from tests.release.comparing import SERIES, TABLES
from tests.release.fixtures import private_environment, read_json
from tests.support.campaigns import Experiment

NODES = ("a", "b")
# These follow the machine, or are listed as the keys of inventories and playbooks.
UNLISTED = ("inventory", "playbook", "versions", "failures", "temperature_c", "throttled", "power_w")


def simulated_outputs(folder):
    (folder / "trace.csv").write_text("time,object,size,client\n" + "".join(_requests()))
    yield from _keys("trace --json", json.loads(orchestrator("trace", folder / "trace.csv", "--json").stdout))
    policies = ["lru", {"name": "jal", "period_requests": 20}, {"name": "dqn", "hidden": 2}]
    events = [{"at_request": 500, "leave": "b"}]
    experiment = Experiment(folder, policies=policies, seeds=[1, 2], events=events, expect=["lru < jal"])
    yield from _result_folder("simulated", experiment.simulate().path)
    compared = orchestrator("compare", experiment.out, experiment.out, "--json")
    yield from _keys("compare --json", json.loads(compared.stdout))


def live_outputs(folder):
    experiment = Experiment(folder, {"links": {}}, workload={"zipf": {"objects": 20, "requests": 60}})
    environment = private_environment(folder)
    try:
        for command in ("deploy", "status"):
            done = orchestrator(command, experiment.inventory, "--json", env=environment)
            yield from _keys(f"{command} --json", json.loads(done.stdout))
        experiment.command(command="run", env=environment)
        for variable in ("XDG_STATE_HOME", "XDG_CACHE_HOME"):
            if any(folder.joinpath(environment[variable]).glob("edgebed/*")):
                yield f"deploy writes to ${variable}/edgebed"
    finally:
        orchestrator("down", experiment.inventory, env=environment)
    yield from _result_folder("live", experiment.out)


def _requests():
    return (f"{n},{n % 7 * n % 11},100,{n % 4}\n" for n in range(100))


def _result_folder(kind, folder):
    results = Results(folder)
    for path in [*folder.glob("*.yaml"), *folder.glob("runs/*/*")]:
        yield f"{kind} {path.name}"
    for name in ("summary.json", "experiment.json", "testbed.json", "runs/*/run.json"):
        for path in folder.glob(name):
            content = read_json(path)
            if path.name == "run.json":  # its summary is listed with summary.json
                content |= {"summary": content["summary"]["run"], "options": bool(content["options"])}
            yield from _keys(f"{kind} {path.name}", content)
    for name in TABLES:
        yield from (f"{kind} table {name}: {column}" for column in results.table(name).column_names)
    for run in results.runs:
        for name in SERIES:
            columns = [each for each in results.series(run["run"], name).schema if each.name not in UNLISTED]
            yield from (f"{kind} series {name}: {each.name}" for each in columns)


def _keys(source, value, path=""):
    if path:
        yield f"{source}: {path}"
    if isinstance(value, list):
        for item in value:
            yield from _keys(source, item, f"{path}[]") if isinstance(item, dict) else ()
    elif isinstance(value, dict):
        for key, item in value.items():
            place = f"{path}.{'*' if key in NODES else key}".lstrip(".")
            yield from _keys(source, None if key in UNLISTED else item, place)
