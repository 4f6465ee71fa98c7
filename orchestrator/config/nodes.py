"""One node of an inventory."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field, PositiveFloat, model_validator

from agent_node.providers import GPU_PROVIDERS
from orchestrator.config.link_parameters import Access
from orchestrator.config.section import AddedLater, Mistake, Section, UserPath
from orchestrator.config.services import WebAddress
from orchestrator.config.timings import NodeTimings
from orchestrator.config.units import Size

# Each kind of node is one file in this folder, and nothing else lists it. Only the names are read here.
KINDS = tuple(sorted(path.stem for path in Path(__file__).parents[1].glob("provision/kinds/[a-z]*.py")))
DEFAULT_KIND, KIND_WITH_HOST = "container", "ssh"  # what `kind` is when it is left out

if TYPE_CHECKING:
    KindName = str
else:
    KindName = Literal[KINDS]


class NodeKeys(Section):
    """What may stand under `defaults`, or under a node."""

    kind: KindName | None = None
    host: str | None = None
    cache: Size = 2**30
    neighbours: list[str] | None = None
    cpus: PositiveFloat | None = None
    memory: Size | None = None
    python: str = Field("python3", min_length=1)
    position: tuple[float, float] | None = None
    count: int | None = Field(None, ge=1, le=10_000)  # this many nodes like this one
    root: UserPath | None = None  # a container's root folder, in place of this machine's
    shape: bool = False  # whether Edgebed may shape a real board's data flows
    ssh_config: UserPath | None = None  # in place of ~/.ssh/config
    address: str | None = Field(None, pattern=r"^[\w.:-]+$")  # a board, as other nodes reach it
    port: int | None = Field(None, ge=1, le=65535)  # the agent's; default: a free one
    wheels: UserPath | None = None  # a folder of wheels, tried first
    wheel_index: WebAddress | None = None  # an index beside pip's own
    onnxruntime: bool = True  # false: infer with numpy, and push less
    provider: Annotated[Literal["cpu", "cuda", "tensorrt", "auto"], AddedLater] = "cpu"  # of onnxruntime
    access: Annotated[Access | None, AddedLater] = None
    timings: Annotated[NodeTimings, AddedLater] = NodeTimings()  # only the simulator uses them


class Node(NodeKeys):
    kind: KindName = DEFAULT_KIND

    @classmethod
    def expand(cls, written: object) -> object:
        if isinstance(written, dict) and written.get("host") and not written.get("kind"):
            return {**written, "kind": KIND_WITH_HOST}
        return super().expand(written)

    @model_validator(mode="after")
    def _can_be_reached(self) -> "Node":
        if self.kind == KIND_WITH_HOST and not self.host:
            raise Mistake(f"a node of kind {self.kind} needs a host. Add `host: user@name`", "kind")
        return self

    @model_validator(mode="after")
    def _has_a_runtime_for_its_gpu(self) -> "Node":
        if self.provider in GPU_PROVIDERS and not self.onnxruntime:
            raise Mistake(
                f"`provider: {self.provider}` needs onnxruntime, which `onnxruntime: false` turns off. "
                "Remove one of them, or write `provider: cpu` for this node",
                "provider",
            )
        return self
