"""Makes the real CPU build of onnxruntime pass for a GPU build, for what only a working GPU would show.

This file's text is appended to the package's `__init__.py`, followed by a call of `pretend`.
"""

import atexit
import os
import sys
import time
from pathlib import Path

GPUS = ["TensorrtExecutionProvider", "CUDAExecutionProvider"]


def pretend(
    module, cpu_delay=0, gpu_delay=0, error=0, calls=None, agents_calls=None, needs=None, at_exit=None
):
    """The GPU adds `error` to outputs, fails after some `calls`, and `needs` a file on the library path."""
    if "agent_node.inference_trial" not in sys.modules:
        calls = agents_calls

    def starts():
        folders = os.environ.get("LD_LIBRARY_PATH", "").split(":")
        return not needs or any(Path(folder, needs).exists() for folder in folders)

    class Session(module["InferenceSession"]):
        def __init__(self, graph, options, providers):
            super().__init__(graph, options, providers=["CPUExecutionProvider"])
            self.on_gpu, self.calls = providers[0] in GPUS and starts(), 0
            self.listed = providers if self.on_gpu else ["CPUExecutionProvider"]

        def get_providers(self):
            return self.listed

        def run(self, *arguments):
            outputs = super().run(*arguments)
            time.sleep(gpu_delay if self.on_gpu else cpu_delay)
            self.calls += 1
            if self.on_gpu and calls is not None and self.calls > calls:
                raise RuntimeError("CUDA failure 700: an illegal memory access was encountered ; GPU=0")
            return [output + error * self.on_gpu for output in outputs]

        def end_profiling(self):
            path = Path(super().end_profiling())
            path.write_text(path.read_text().replace("CPUExecutionProvider", self.listed[0]))
            return str(path)

    module.update(InferenceSession=Session, get_available_providers=lambda: [*GPUS, "CPUExecutionProvider"])
    if at_exit:
        atexit.register(os.abort if at_exit == "crash" else lambda: time.sleep(3600))
