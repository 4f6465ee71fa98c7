"""`python -m docgen`, or `make reference`: brings the reference pages and the JSON Schemas up to date."""

import sys

from docgen.files import ROOT, PageError, generated_files

try:
    files = generated_files()
except PageError as error:
    sys.exit(f"error: {error}")
for path, text in files.items():
    if not path.exists() or path.read_text(encoding="utf-8") != text:
        path.write_text(text, encoding="utf-8")
        print(f"Wrote {path.relative_to(ROOT)}")
