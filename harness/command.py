import json
import subprocess
import sys


def orchestrator(*arguments, status=0, **options):
    """Run the real command; check its exit status (unless None) and that it did not crash."""
    command = [sys.executable, "-m", "orchestrator", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL, **options)
    assert status in (None, done.returncode), f"exit {done.returncode}\n{done.stdout}\n{done.stderr}"
    assert "orchestrator/__main__.py" not in done.stderr, done.stderr
    return done


def write_yaml(path, content):
    path.write_text(content if isinstance(content, str) else json.dumps(content), encoding="utf-8")
    return path
