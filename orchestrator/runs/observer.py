"""How a run tells of itself while it goes on."""

from orchestrator.runs.run_log import RunLog


class Observer:
    """Called from the thread that drives the run, so it must return at once. This base ignores all."""

    def progress(self, log: RunLog, done: int) -> None:
        """`done` requests have ended. Called a few times a second; `log` is still being filled.

        Live, each of `log.nodes` is kept current, and `log.sensors` grows.
        """

    def notice(self, text: str) -> None:
        """Something that the user should hear now, such as a fault or a wait."""
