"""The npm package http-cache-tests, unchanged, against an agent and against nginx. Needs root, node and npm.

It installs the package on first use, and then enters a network namespace of its own, because the package's
server listens on every interface. So do not start it under scripts/isolated.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from harness.command import orchestrator, write_yaml
from harness.nginx import nginx
from harness.servers import serving

VERSION = "0.4.5"
GOALS = {"required": 135, "optimal": 65}
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "edgebed-tests"
INSTALLED = CACHE / f"http-cache-tests-{VERSION}"
PACKAGE = INSTALLED / "node_modules/http-cache-tests"
ORIGIN_PORT, NGINX_PORT = 8000, 8002  # as in the package's configuration of nginx
STORED_PROXIES = ["apache", "fastly", "nginx", "nuster", "squid", "trafficserver", "varnish"]
NODE = ["node", "--no-warnings"]


class Verdict(NamedTuple):
    suite: str
    test: str
    kind: str  # required, optimal, or check, which has no right answer
    question: str
    failure: str | None


def check_machine() -> None:
    if os.geteuid() != 0:
        sys.exit("This benchmark needs root, for a network namespace. Run it with sudo.")
    search = f"{os.environ['PATH']}:/usr/sbin"
    packages = {"node": "nodejs", "npm": "npm", "nginx": "nginx-light", "mosquitto": "mosquitto"}
    if missing := [name for program, name in packages.items() if not shutil.which(program, path=search)]:
        sys.exit(
            f"Install what is missing: sudo apt-get install {' '.join(missing)}\n"
            "Only this benchmark needs nodejs and npm, so `make test` does not install them."
        )


def install() -> None:
    if PACKAGE.exists():
        return
    CACHE.mkdir(parents=True, exist_ok=True)
    # Aside, so that an install that is cut short is not taken for a whole one.
    with TemporaryDirectory(dir=CACHE) as folder:
        prefix = Path(folder, "prefix")
        quiet = ["--ignore-scripts", "--no-audit", "--no-fund", "--no-update-notifier", "--loglevel=error"]
        command = ["npm", "install", "--prefix", prefix, *quiet, f"http-cache-tests@{VERSION}"]
        if subprocess.run(command, stdout=sys.stderr).returncode:
            sys.exit(
                "npm could not install http-cache-tests. It needs the network: leave out scripts/isolated."
            )
        prefix.rename(INSTALLED)


def npm_settings(**settings: object) -> dict[str, str]:
    """The environment in which `npm run` would start the package's scripts."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("npm_")}
    return inherited | {f"npm_package_config_{name}": str(value) for name, value in settings.items()}


@contextmanager
def origin(folder: Path) -> Iterator[None]:
    settings = npm_settings(protocol="http", port=ORIGIN_PORT, pidfile="server.pid")
    command = [*NODE, PACKAGE / "server/server.mjs"]
    with serving(command, ORIGIN_PORT, cwd=folder, env=settings, stdout=subprocess.DEVNULL):
        yield


@contextmanager
def agent_cache(folder: Path) -> Iterator[str]:
    nodes = {"a": {"kind": "local", "cache": "64MiB"}}
    served = {"url": f"http://127.0.0.1:{ORIGIN_PORT}", "methods": "all"}
    inventory = write_yaml(
        folder / "inventory.yaml", {"name": "conformance", "nodes": nodes, "origin": served}
    )
    environment = os.environ | {"XDG_STATE_HOME": str(folder / "state")}
    try:
        deployed = orchestrator("deploy", inventory, "--json", env=environment)
        yield json.loads(deployed.stdout)["nodes"]["a"]["url"]
    finally:
        orchestrator("down", inventory, env=environment, status=None)


@contextmanager
def nginx_cache(folder: Path) -> Iterator[str]:
    config = (PACKAGE / "docker/nginx/nginx.conf").read_text().replace("/var/cache/nginx", "cache")
    with nginx(folder / "nginx", config, NGINX_PORT):
        yield f"http://127.0.0.1:{NGINX_PORT}"


def run_client(url: str, test: str) -> str:
    """All results as JSON, or else the messages of one test."""
    settings = npm_settings(base=url, id=test)
    return subprocess.check_output([*NODE, "cli.mjs"], cwd=PACKAGE, env=settings, text=True, timeout=600)


def judge(results: str) -> list[Verdict]:
    command = [*NODE, Path(__file__).with_suffix(".mjs")]
    said = subprocess.check_output(command, cwd=PACKAGE, input=results, text=True)
    return [Verdict(**verdict) for verdict in json.loads(said)]


def passed(verdicts: list[Verdict], kind: str) -> int:
    return sum(verdict.kind == kind and not verdict.failure for verdict in verdicts)


def print_failures(verdicts: list[Verdict]) -> None:
    depended_on = " ".join(verdict.failure or "" for verdict in verdicts if verdict.kind in GOALS)
    for kind in (*GOALS, "check"):
        failed = [verdict for verdict in verdicts if verdict.kind == kind and verdict.failure]
        if kind == "check":
            failed = [verdict for verdict in failed if verdict.test in depended_on.replace(",", "").split()]
        title = f"{kind} tests that the agent fails" if kind in GOALS else "checks that those depend on"
        print(f"{len(failed)} {title}")
        for verdict in failed:
            print(f"  {verdict.suite}/{verdict.test}: {verdict.question}\n      {verdict.failure}")
        print()


def print_table(caches: dict[str, list[Verdict]]) -> None:
    totals = [f"{kind.title()}, of {sum(each.kind == kind for each in caches['agent'])}" for kind in GOALS]
    print(f"| Cache | {' | '.join(totals)} |\n|---|--:|--:|")
    for name, verdicts in caches.items():
        print(f"| {name} | {' | '.join(str(passed(verdicts, kind)) for kind in GOALS)} |")


def measure(test: str) -> None:
    results = {}
    with TemporaryDirectory() as folder, origin(Path(folder)):
        for name, cache in {"agent": agent_cache, "nginx": nginx_cache}.items():
            with cache(Path(folder)) as url:
                results[name] = run_client(url, test)
            if test:
                print(results[name])
                return
    for name in STORED_PROXIES:
        results[f"{name}, as stored in the package"] = (PACKAGE / f"results/{name}.json").read_text()
    caches = {name: judge(each) for name, each in results.items()}
    print_failures(caches["agent"])
    print_table(caches)
    if missed := [f"{goal} {kind}" for kind, goal in GOALS.items() if passed(caches["agent"], kind) < goal]:
        sys.exit(f"The agent misses the goal of {' and '.join(missed)} tests.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--test", default="", help="show this one test's messages to and from the agent")
    parser.add_argument("--inside", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if not options.inside:
        check_machine()
        install()
        isolated = Path(__file__).parents[1] / "scripts/isolated"
        os.execv(isolated, [isolated, sys.executable, "-m", __spec__.name, "--inside", *sys.argv[1:]])
    if options.test and options.test not in {verdict.test for verdict in judge("{}")}:
        parser.error(f"there is no test {options.test!r}. Give a failing test's name, without its suite")
    measure(options.test)


if __name__ == "__main__":
    main()
