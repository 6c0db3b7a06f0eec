"""Where the book's pages are, and the screens on which the tests read them."""

import re
from pathlib import Path

ROOT = next(path for path in Path(__file__).parents if (path / "_toc.yml").exists())
CHAPTERS = ROOT / "chapters"
CONTENTS = re.findall(r"(?:file|root): chapters/(\S+)", (ROOT / "_toc.yml").read_text())
LAPTOP, PHONE = {"width": 1280, "height": 900}, {"width": 390, "height": 800}
