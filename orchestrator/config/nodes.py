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
    """The keys of a node. Each may also be written under `defaults`."""

    kind: KindName | None = Field(
        None,
        description="`ssh` is a board, `container` is a container on your machine, and `local` is a process "
        "on your machine. The default is `ssh` if the node has a `host`, and otherwise "
        "`container`.",
    )
    host: str | None = Field(
        None,
        description="This is what you type after `ssh` to reach the board: an alias, `pi@name` or "
        "`pi@name:2222`.",
    )
    cache: Size = Field(
        2**30, description="This is the capacity of the node's cache. It counts only the bodies of objects."
    )
    neighbours: list[str] | None = Field(
        None, description="The node may fetch from these nodes. The list overrides the `topology`."
    )
    cpus: PositiveFloat | None = Field(
        None, description="A container may use this many cores, such as 0.5. By default, it has no limit."
    )
    memory: Size | None = Field(
        None, description="A container may use this much memory, and no swap. By default, it has no limit."
    )
    python: str = Field(
        "python3",
        min_length=1,
        description="This is the Python interpreter on the node. A container ignores the key, unless the "
        "node has a `root` folder.",
    )
    position: tuple[float, float] | None = Field(
        None,
        description="This is the node's position as `[x, y]` in kilometres, for a topology that uses "
        "distances.",
    )
    count: int | None = Field(
        None,
        ge=1,
        le=10_000,
        description="The entry stands for this many nodes, named `NAME-1`, `NAME-2` and so on. In its other "
        "keys, `{n}` is replaced by each node's number.",
    )
    root: UserPath | None = Field(
        None,
        description="A container uses this folder as its root file system. By default, it sees your "
        "machine's file system through an overlay.",
    )
    shape: bool = Field(
        False,
        description="With `true`, a board imposes the inventory's delay, loss and rate on its own links. "
        "This needs root or sudo on the board.",
    )
    ssh_config: UserPath | None = Field(
        None, description="This SSH configuration file is used instead of `~/.ssh/config`."
    )
    address: str | None = Field(
        None,
        pattern=r"^[\w.:-]+$",
        description="Other nodes reach the board at this address. By default, they use the first of the "
        "board's addresses that works.",
    )
    port: int | None = Field(
        None, ge=1, le=65535, description="The agent listens on this port. By default, it takes a free port."
    )
    wheels: UserPath | None = Field(
        None,
        description="Edgebed looks in this folder first for wheels (prebuilt Python packages) to send to "
        "the node.",
    )
    wheel_index: WebAddress | None = Field(
        None, description="Edgebed searches this package index for wheels, in addition to pip's own."
    )
    onnxruntime: bool = Field(
        True,
        description="With `false`, the node runs neural networks with numpy, and a deploy sends less data.",
    )
    provider: Annotated[Literal["cpu", "cuda", "tensorrt", "auto"], AddedLater] = Field(
        "cpu",
        description="This is what onnxruntime runs neural networks on. `cuda` and `tensorrt` use the GPU, "
        "and `auto` chooses the fastest that gives correct outputs.",
    )
    access: Annotated[Access | None, AddedLater] = Field(
        None, description="This is the node's access link, which all of the node's traffic crosses."
    )
    timings: Annotated[NodeTimings, AddedLater] = Field(
        NodeTimings(),
        description="These timings tell the simulator how fast the node itself is. Live runs ignore them.",
    )


class Node(NodeKeys):
    """One node: a board, a container or a local process."""

    kind: KindName = Field(
        DEFAULT_KIND,
        description="`ssh` is a board, `container` is a container on your machine, and `local` is a process "
        "on your machine. The default is `ssh` if the node has a `host`, and otherwise "
        "`container`.",
    )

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
