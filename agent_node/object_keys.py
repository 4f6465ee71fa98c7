"""The keys by which policies and routes know objects: `PATH[#SLICE][##VARIANT]`.

PATH is a URL's path and query, which never holds a `#`. A file's first slice has no number, so a node
that knows nothing of a file looks for the same key whether the file is large or small.
"""

from __future__ import annotations

SLICE_SIZE = 2**20  # unless the inventory gives another
_SLICE, _VARIANT = "#", "##"


def object_key(path: str, number: int = 0, variant: str = "") -> str:
    key = f"{path}{_SLICE}{number}" if number else path
    return f"{key}{_VARIANT}{variant}" if variant else key


def split_key(key: str) -> tuple[str, int, str]:
    """The path, the slice's number and the variant."""
    if _SLICE not in key:
        return key, 0, ""
    rest, _, variant = key.partition(_VARIANT)
    path, _, number = rest.partition(_SLICE)
    return (path, int(number), variant) if number.isdecimal() and len(number) < 19 else (rest, 0, variant)


def path_of(key: str) -> str:
    return key.partition(_SLICE)[0]


def without_variant(key: str) -> str:
    """Variants share a hash owner, since which one a request needs is known only from the response."""
    return key.partition(_VARIANT)[0]
