"""Tries one real inference in a child process: on some boards numpy or onnxruntime dies by a signal."""

from __future__ import annotations

import os
import signal
import subprocess
import sys

from . import StepError
from .home import Home, Trial

# Left to count cores themselves, the libraries crash on Jetsons that have some switched off.
ENVIRONMENT = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "ORT_DISABLE_TELEMETRY": "1"}
# OpenBLAS takes some Jetsons for a newer processor, and dies of an illegal instruction.
ARM_CURE = {"OPENBLAS_CORETYPE": "ARMV8"}
TRIAL_SECONDS = 180

# y = MatMul(x, w) in ONNX, at the opset and IR version of exported networks.
GRAPH = (
    "08083a370a110a01780a017712017922064d61744d756c1201675a090a017812040a02"
    "08015a090a017712040a02080162090a017912040a02080142040a00100f"
)
PROGRAM = f"""
import sys
import agent_node.daemon
if sys.argv[1] == "agent":
    sys.exit()
import numpy as np
from agent_node.inference import Model
x, w = np.arange(64, dtype="f4").reshape(8, 8), np.ones((8, 8), "f4")
exported = dict(onnx=bytes.fromhex("{GRAPH}"), inputs=["x"], weights=dict(w=w), constants=dict(),
                steps=[["MatMul", ["x", "w"], ["y"], dict()]], outputs=["y"])
model = Model(exported, use_onnxruntime=sys.argv[1] == "onnxruntime")
if not model.provider.startswith(sys.argv[1]):
    sys.exit(1)
if not np.allclose(model(x)[0], x.sum(1, keepdims=True)):
    sys.exit("it computes wrong answers")
print(model.provider)
"""


def run(folder: str, bundles: list[str], onnxruntime: bool) -> Trial:
    home = Home(folder)
    paths = [*(f"bundles/{name}" for name in bundles), os.environ.get("PYTHONPATH", "")]
    inherited = {**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, paths))}
    environments = [ENVIRONMENT]
    if os.uname().machine == "aarch64":
        environments.append({**ENVIRONMENT, **ARM_CURE})
    failures: dict[str, str] = {}
    for part in ["onnxruntime"] * onnxruntime + ["numpy", "agent"]:
        for environment in environments:
            works, said = _try(part, home, {**inherited, **environment})
            if works:
                provider = None if part == "agent" else said
                return Trial(provider, environment, failures)
        failures[part] = said
    raise StepError(f"the agent cannot be imported there: {failures['agent']}")


def _try(part: str, home: Home, environment: dict[str, str]) -> tuple[bool, str]:
    try:
        done = subprocess.run(
            [sys.executable, "-c", PROGRAM, part],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="replace",
            cwd=home.folder,
            env=environment,
            timeout=TRIAL_SECONDS,
        )
    except subprocess.TimeoutExpired:
        return False, f"it hung for {TRIAL_SECONDS} s"
    if done.returncode < 0:
        return False, f"it died by {signal.Signals(-done.returncode).name}"
    said = (done.stderr if done.returncode else done.stdout).strip().splitlines()
    last = said[-1] if said else f"it ended with status {done.returncode}"
    return done.returncode == 0, last.replace("inference falls back to numpy: ", "")
