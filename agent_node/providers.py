"""What a node's `provider` means to onnxruntime, and how results name what ran."""

from __future__ import annotations

CPU, CUDA, TENSORRT = "CPUExecutionProvider", "CUDAExecutionProvider", "TensorrtExecutionProvider"
# An operator goes to the first of these that takes it.
PREFERENCES = {"cpu": [CPU], "cuda": [CUDA, CPU], "tensorrt": [TENSORRT, CUDA, CPU]}
GPU_PROVIDERS = ("cuda", "tensorrt")


def label(used: list[str]) -> str:
    return f"onnxruntime {' and '.join(used)}"


def label_of(provider: str) -> str:
    """Of a network that ran wholly on this provider."""
    return label(PREFERENCES[provider][:1])
