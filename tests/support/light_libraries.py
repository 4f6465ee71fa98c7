"""Makes a deploy quick, for tests that need no learning."""

from tests.support.testbeds import write_wheel


def light_libraries(folder, ballast=b""):
    """Node keys for a board on which numpy and uvloop do not load. `ballast` makes its upload larger."""
    for name, comment in ("numpy", ballast.hex()), ("uvloop", ""):
        write_wheel(folder / "light", name, "99", source=f"raise ImportError('left out')  # {comment}")
    return {"onnxruntime": False, "wheels": str(folder / "light")}
