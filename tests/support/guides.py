"""The code that the manual's guides show."""

import re
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (DOCS / page).read_text(), re.DOTALL | re.MULTILINE)


def block(page, language, containing):
    (found,) = [each for each in blocks(page, language) if containing in each]
    return found
