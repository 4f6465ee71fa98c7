"""What can be known to be wrong with a campaign before it runs, beyond what each file says alone."""

from orchestrator.campaign.actor_checks import check_actor
from orchestrator.campaign.inputs import files_at, paths_in
from orchestrator.config.document import Document
from orchestrator.config.events import FAULTS
from orchestrator.config.inventory import SERVICE_NAMES, Inventory
from orchestrator.config.playbook import Playbook
from orchestrator.config.policies import PolicyEntry
from orchestrator.config.section import Place
from orchestrator.errors import InputError, suggest
from orchestrator.results.analysis.metrics import OF_VIEWERS, all_metrics
from orchestrator.runs.run import Run
from orchestrator.training.checkpoint import Checkpoint


def check_setting(document: Document, inventory: Inventory, playbook: Playbook) -> None:
    _check_events(document, inventory, playbook)
    for place, path in paths_in(playbook.workload, ("workload",)):
        try:
            files_at(place, path)
        except InputError as error:
            raise document.error(str(error), _swept(playbook, place)) from None
    if playbook.field and not (inventory.origin.url or inventory.origin.folder):
        raise document.error(
            "real clients need a real origin. Add `origin: {url: ...}` to the inventory", ("field",)
        )
    generator = playbook.workload.builtin_generator if playbook.workload else None
    if generator and playbook.warmup_requests(generator.requests) >= generator.requests:
        problem = f"the warm-up leaves none of the {generator.requests:,} requests to measure. Shorten it"
        raise document.error(problem, _swept(playbook, ("warmup",)))


def check_entry(document: Document, playbook: Playbook, entry: PolicyEntry, place: int) -> None:
    def blame(problem: str, key: str) -> InputError:
        is_swept = f"policy.{key}" in playbook.sweep
        return document.error(problem, ("sweep", f"policy.{key}") if is_swept else ("policies", place, key))

    if entry.pretrain and (playbook.field or not playbook.warmup):
        problem = "`pretrain` replays the warm-up. Give the playbook a `workload` and a `warmup`"
        raise document.error(problem, ("policies", place, "pretrain"))
    if entry.checkpoint:
        try:
            Checkpoint.read(entry.checkpoint)
        except InputError as error:
            raise blame(str(error), "checkpoint") from None
    check_actor(entry, blame)


def check_claims(document: Document, runs: list[Run]) -> None:
    """`metrics` and `expect` name only what the results will have."""
    playbook, metrics = runs[0].playbook, all_metrics()
    for name, place in playbook.metric_places().items():
        if metrics.get(str(name)) in OF_VIEWERS and not any(run.playbook.plays_video for run in runs):
            problem = (
                f"the metric {name} is measured only by video players. Use a `video` workload at `pace: "
                "{speed: 1}`, or remove the metric"
            )
            raise document.error(problem, place)
    labels = {run.label: run.entry.name for run in runs}
    for number, claim in enumerate(playbook.expect):
        for key, label in (("policy", claim.policy), (claim.side, claim.limit)):
            if isinstance(label, str) and label not in labels and list(labels.values()).count(label) != 1:
                problem = f"'{label}' is not the label of one of `policies`. {suggest(label, labels)}"
                raise document.error(problem, ("expect", number, key))
        if claim.significant and len(playbook.seeds) < 2:
            problem = "a confidence interval needs two seeds or more. Add `seeds: [1, 2, 3]`"
            raise document.error(problem, ("expect", number, "significant"))


def check_fidelity(document: Document, runs: list[Run], *, live: bool) -> None:
    playbook = runs[0].playbook
    if not live and playbook.field:
        raise document.error(
            "real clients cannot be simulated. Use `run`, or replay a saved trace", ("field",)
        )
    for place, entry in enumerate(playbook.policies):
        if live and entry.is_libcachesim:
            problem = (
                "libcachesim runs only in simulation. Use `simulate`, "
                "or a built-in policy: `orchestrator policies` lists them"
            )
            raise document.error(problem, ("policies", place))
        if live and entry.policy.clairvoyant:
            problem = (
                f"{entry.name} needs to know future requests, so it cannot run live. "
                "Use `simulate`, or remove it"
            )
            raise document.error(problem, ("policies", place))


def _check_events(document: Document, inventory: Inventory, playbook: Playbook) -> None:
    for number, event in enumerate(playbook.events):
        known = [*inventory.nodes, *(SERVICE_NAMES if event.action in FAULTS else ())]
        problem = inventory.problem_with(event.link) if event.link else None
        if not event.link and event.target not in known:
            problem = f"no node is named '{event.target}'. {suggest(event.target, known)}"
        if problem:
            raise document.error(problem, _swept(playbook, ("events", number, event.action)))


def _swept(playbook: Playbook, place: Place) -> Place:
    """Where the value at `place` was written: there, or in the sweep."""
    dotted = ".".join(map(str, place)) + "."
    return next((("sweep", key) for key in playbook.sweep if dotted.startswith(f"{key}.")), place)


def check_several_testbeds(inventory: Document, playbook: Document, runs: list[Run]) -> None:
    """For live runs on Dask."""
    if runs[0].playbook.field:
        raise playbook.error("a field campaign has one testbed. Leave --dask out", ("field",))
    if (broker := runs[0].inventory.broker) and broker.prefix:
        raise inventory.error(
            "with the same prefix, the testbeds of --dask would receive each other's messages. Remove this "
            "key, so that each testbed gets its own prefix",
            ("broker", "prefix"),
        )
