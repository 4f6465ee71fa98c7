"""Runs a paper's quick form in small."""

import csv
import importlib
from dataclasses import replace

from orchestrator.reproduction.outputs import FIGURES
from orchestrator.reproduction.paper import Request
from orchestrator.reproduction.reproduce import reproduce


def reproduce_in_small(name, out, shrink, trace=None):
    """`shrink` gives further changes for an experiment, by its name. Returns the exhibits, by number."""
    paper = importlib.import_module(f"orchestrator.papers.{name}").PAPER

    def experiments(request):
        return [replace(e, changes=laid_over(e.changes, shrink(e.name))) for e in paper.experiments(request)]

    found = reproduce(name, replace(paper, experiments=experiments), Request(True, trace), out)
    for exhibit in found["exhibits"]:
        assert exhibit["table"] or (out / exhibit["image"]).read_bytes().startswith(b"\x89PNG")
    return {exhibit["number"]: exhibit for exhibit in found["exhibits"]}


def laid_over(changes, more):
    """As `changed`, but a None stays, to remove its key from the playbook."""
    if not (isinstance(changes, dict) and isinstance(more, dict)):
        return more
    return changes | {key: laid_over(changes.get(key), value) for key, value in more.items()}


def points_in(out, stem):
    with (out / FIGURES / f"{stem}.csv").open(newline="") as file:
        return list(csv.DictReader(file))
