"""One entry of a playbook's `policies`: which policy, with which options."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from pydantic import (
    ConfigDict,
    Field,
    NonNegativeInt,
    PrivateAttr,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from agent_node.policy import Policy
from agent_node.registry import builtin_names, load_policy
from orchestrator.config import libcachesim
from orchestrator.config.document import explain
from orchestrator.config.section import Mistake, Section, UserPath
from orchestrator.config.user_code import installed_file, installed_names, loading, named_or_file, read_source
from orchestrator.errors import suggest

if TYPE_CHECKING:
    from orchestrator.config.actor import ActorFiles

ENTRY_POINT_GROUP = "edgebed.policies"
# Built in since the first release. An installed policy that has had such a name keeps it.
_NEWER_POLICIES = ("actor", libcachesim.NAME, "wtinylfu", "lfu-history", "periodic")
Route = Literal["isolated", "neighbours", "exclusive", "hash"]


def policy_names() -> list[str]:
    """The built-in ones: those that agents have, and the library's."""
    return sorted([*builtin_names(), libcachesim.NAME])


class PolicyEntry(Section):
    """One caching policy. Any key that is not listed here is an option of the policy."""

    model_config = ConfigDict(extra="allow")

    name: str = Field(
        description="This is the name of a built-in or installed policy. With `file`, it defaults to the "
        "file's name without `.py`."
    )
    file: UserPath | None = Field(None, description="This Python file defines a policy of your own.")
    label: str | None = Field(
        None,
        description="Results call this entry by this label. By default, Edgebed makes one from the name and "
        "from what distinguishes the entry.",
    )
    route: Route | None = Field(None, description="This policy uses this route instead of the playbook's.")
    checkpoint: UserPath | None = Field(
        None, description="A learner starts from this `checkpoint.npz`, which an earlier run wrote."
    )
    pretrain: NonNegativeInt = Field(
        0,
        description="Before the run, a learner is trained in this many simulated passes over the warm-up "
        "requests.",
    )
    frozen: bool = Field(False, description="With `true`, a learner does not learn during the run.")
    source: str | None = Field(None, exclude=True, repr=False)  # the text of `file`, read once
    _actor: "ActorFiles | None" = PrivateAttr(None)  # no field, which would take a name from users' options

    @classmethod
    def expand(cls, written: Any) -> Any:
        return named_or_file(written)

    @model_validator(mode="after")
    def _resolve(self, info: ValidationInfo) -> "PolicyEntry":
        object.__setattr__(self, "source", self.source or self._read_source())
        if self.is_libcachesim and "algorithm" in (written := self.model_extra or {}):
            libcachesim.require_algorithm(written["algorithm"])
        with loading(self.name, self.file):
            policy = self.policy
        if policy.only_route and self.route not in (None, policy.only_route):
            raise Mistake(f"{self.name} runs only on the {policy.only_route} route. Remove this key", "route")
        if (hops := policy.summary_hops) is not None and (type(hops) is not int or hops < 0):
            problem = f"the summary_hops of {self.file or self.name} is {hops!r}"
            raise Mistake(f"{problem}. Make it a whole number of 0 or more, or None for all nodes")
        for key in ("checkpoint", "pretrain", "frozen"):
            if getattr(self, key) and not policy.learns:
                raise Mistake(f"{self.name} does not learn. Remove this key", key)
        options = self.options()
        if self.name == "actor" and self.source is None and self._actor is None:
            from orchestrator.config.actor import ActorFiles  # it imports numpy

            self._actor = ActorFiles.read(options, (info.context or {}).get("folder", Path()))
        return self

    @property
    def actor(self) -> "ActorFiles | None":
        return self._actor

    @property
    def is_libcachesim(self) -> bool:
        return self.name == libcachesim.NAME and self.source is None

    @property
    def algorithm(self) -> libcachesim.Algorithm | None:
        """Of a `libcachesim` entry, once it or the sweep has named one."""
        written = (self.model_extra or {}).get("algorithm")
        return libcachesim.find_algorithm(written) if self.is_libcachesim else None

    @property
    def title(self) -> str:
        return f"{self.name} {self.algorithm.name}" if self.algorithm else self.name

    @property
    def option_files(self) -> dict[str, Path]:
        """The options that name files."""
        return self._actor.paths if self._actor else {}

    @property
    def learning(self) -> bool:
        """Whether it is trained during the run. An actor is so only if it is told to."""
        return self.policy.learns and not self.frozen and (not self._actor or self.options()["learn"])

    @property
    def policy(self) -> type[Policy]:
        if self.is_libcachesim:
            return libcachesim.policy_class(self.algorithm.name if self.algorithm else None)
        return load_policy(self.name, self.source)

    def option_names(self) -> list[str]:
        return [field.name for field in dataclasses.fields(self.policy.Options)]

    def identifying_options(self) -> dict[str, Any]:
        """As `AddedLater` does for keys: an option marked `added_later` counts only if it is written."""
        fields, written = dataclasses.fields(self.policy.Options), self.model_extra or {}
        unused = {field.name for field in fields if field.metadata.get("added_later")} - written.keys()
        return {name: value for name, value in self.options().items() if name not in unused}

    def options(self) -> dict[str, Any]:
        """Every option, defaults included, as plain data."""
        written = self.model_extra or {}
        for key in written:
            if key not in self.option_names():
                valid = [*self.option_names(), *(PolicyEntry.model_fields.keys() - {"source"})]
                raise Mistake(f"{self.title} has no option '{key}'. {suggest(key, valid)}", key)
        adapter: TypeAdapter[Any] = TypeAdapter(self.policy.Options)
        try:
            return adapter.dump_python(adapter.validate_python(written), mode="json")
        except ValidationError as error:
            message, place = explain(error.errors()[0])
            raise Mistake(message, *place) from None

    def _read_source(self) -> str | None:
        is_taken = self.name in _NEWER_POLICIES and self.name in installed_names(ENTRY_POINT_GROUP)
        if self.file is None and self.name in policy_names() and not is_taken:
            return None
        algorithm = None if self.file else libcachesim.find_algorithm(self.name)
        if algorithm and self.name not in installed_names(ENTRY_POINT_GROUP):
            problem = f"no policy is named '{self.name}'."
            if (near := algorithm.name.lower()) in policy_names():
                problem += f" Did you mean '{near}'?"
            raise Mistake(f"{problem} For libCacheSim's, write {{name: libcachesim, algorithm: {self.name}}}")
        return read_source(
            self.file or installed_file(ENTRY_POINT_GROUP, self.name, "policy", policy_names())
        )
