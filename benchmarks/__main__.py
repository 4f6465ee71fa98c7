"""`make bench`: the benchmarks behind docs/performance.md, each in a process of its own."""

import argparse
import subprocess
import sys

NAMES = ["agent_cpu", "agent_load", "trainer_load", "simulator", "policy_speed", "many_nodes"]

argparse.ArgumentParser(description=__doc__).parse_args()
failed = []
for name in NAMES:
    print(f"\n## python -m benchmarks.{name}\n", flush=True)
    if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]).returncode:
        failed.append(name)
if failed:
    sys.exit(f"failed: {', '.join(failed)}")
