"""Puts a node's trial into words: what it infers with, and for what it cannot, the cause and the remedy."""

import re
from dataclasses import dataclass
from typing import Any

from agent_node.providers import GPU_PROVIDERS
from orchestrator.config.nodes import Node
from orchestrator.provision.on_node import trial
from orchestrator.provision.on_node.home import Trial
from orchestrator.provision.packages.supplies import Supply
from orchestrator.provision.packages.wheels import gpu_wheels

OTHER_WHEEL = "To try another build, put its wheel in a folder, and name that with `wheels:`"
GPU_REMEDIES = {
    r"libcuda\.so|CUDA failure (35|100|999)\b": (
        "Check that it has an NVIDIA GPU and its driver, and that the user is in the group `video`"
    ),
    "cannot open shared object": (
        "Install that library there (on a Jetson: `sudo apt-get install nvidia-jetpack`), or use a build of "
        "onnxruntime for the node's own versions of CUDA, cuDNN and TensorRT"
    ),
    "out of memory": "Free memory there",
    trial.WRONG_NUMPY: "Run `python3 -m pip install 'numpy<2'` there, or put a wheel of numpy 1 in `wheels:`",
}


@dataclass(frozen=True)
class InferenceReport:
    written: Node
    supply: Supply
    tried: Trial
    model: str | None  # of the board

    def facts(self) -> dict[str, Any]:
        """`expected` differs from `asked` on a container that stands in for a board."""
        asked = {"asked": self.written.provider, "expected": self.supply.provider, "got": self.tried.chosen}
        return asked | {
            "timings": self.tried.timings or {},
            "failures": self.tried.failures,
            "warnings": self.warnings(),
        }

    def warnings(self) -> list[str]:
        return list(filter(None, [self._lacking_gpu(), self._unused_gpu_wheel(), self._lacking_library()]))

    def notes(self) -> list[str]:
        asked, timings = self.written.provider, self.tried.timings or {}
        if asked == "cpu" or not timings:
            return []
        if self.supply.provider != asked:
            why = "is a container that emulates a board"
            why = why if self.written.onnxruntime else "has `onnxruntime: false`"
            return [f"infers with {self.tried.chosen} in spite of `provider: {asked}`, because it {why}"]
        times = ", ".join(f"{each['row_us']:g} µs with {name}" for name, each in timings.items())
        used = timings[str(self.tried.chosen)]
        build = f" (onnxruntime {used['version']}, {used['source']})" if self.tried.chosen != "numpy" else ""
        note = (
            f"`provider: {asked}` infers with {self.tried.chosen}{build}. Inference "
            f"on one input takes {times}"
        )
        if asked == "auto" and not timings.keys() & GPU_PROVIDERS:
            note += f". It cannot use a GPU: {self._cause_and_remedy('cuda')}"
        return [note]

    def _lacking_gpu(self) -> str | None:
        wanted = self.supply.provider
        if wanted not in GPU_PROVIDERS or self.tried.chosen == wanted:
            return None
        return (
            f"cannot use {wanted}, so runs of learning policies will infer with "
            f"{self.tried.chosen or 'nothing'} and be degraded: {self._cause_and_remedy(wanted)}"
        )

    def _cause_and_remedy(self, provider: str) -> str:
        cause, wheels = self.tried.failures[provider], gpu_wheels(self.written.wheels)
        is_pushed = any(build.source == trial.FROM_WHEELS for build in self.supply.builds)
        if wheels and not is_pushed:
            platform = self.supply.platform
            return (
                f"{cause}, and {', '.join(wheels)} in {self.written.wheels} does not fit {platform}. Put one "
                f"there that is named like onnxruntime_gpu-VERSION-{platform.abi}-{platform.abi}-linux_"
                f"{platform.machine}.whl"
            )
        if cause == trial.NO_GPU_BUILD and "cuda" in (self.tried.timings or {}):
            return "its onnxruntime was built without TensorRT. Use another build, or write `provider: cuda`"
        numpy = next((name for name in self.supply.missing if re.match("numpy[<>=!~]", name)), None)
        if numpy:
            return f"{cause}. {no_wheel(numpy, self.supply)}"
        if cause == trial.NO_GPU_BUILD:
            return (
                f"{cause}. Put an onnxruntime_gpu wheel for {self.supply.platform} in a folder and name that "
                f"with `wheels:`, or install one there for {self.written.python}"
            )
        remedies = (remedy for sign, remedy in GPU_REMEDIES.items() if re.search(sign, cause))
        return f"{cause}. {next(remedies, OTHER_WHEEL)}"

    def _unused_gpu_wheel(self) -> str | None:
        """One folder may serve a whole shelf, whose Raspberry Pis have no use for such a wheel."""
        wheels, written = gpu_wheels(self.written.wheels), self.written
        if written.provider != "cpu" or not wheels or "Raspberry Pi" in (self.model or ""):
            return None
        return (
            f"does not use {written.wheels}/{wheels[-1]}, because its `provider` is cpu. To use its GPU, "
            "write `provider: cuda`, `tensorrt` or `auto`"
        )

    def _lacking_library(self) -> str | None:
        effects = {"numpy": "cannot run learning policies", "onnxruntime": "infers with numpy"}
        for library, effect in effects.items():
            if library in self.tried.failures and self.tried.chosen not in GPU_PROVIDERS:
                remedy = no_wheel(library, self.supply) if library in self.supply.missing else OTHER_WHEEL
                return f"{effect}, because {library} does not run ({self.tried.failures[library]}). {remedy}"
        return None


def no_wheel(name: str, supply: Supply) -> str:
    return f"No wheel of {name} was found for {supply.platform}: {supply.missing[name]}"
