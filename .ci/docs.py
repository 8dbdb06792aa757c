"""Run the Python blocks of the README and of each page of the manual, and check their links."""

import contextlib
import re
import tempfile
import warnings
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
warnings.simplefilter("error", RuntimeWarning)

for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]:
    text, names = page.read_text(), {}
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (page.parent / target).exists(), f"{page.name} links to {target}, which does not exist"
    blocks = re.findall(r"^```(\w*)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for language, code in blocks:
            if (page.name, language) != ("README.md", "sh"):  # .ci/run has run those
                exec(compile(code, page.name, "exec"), names)
    print(f"{page.name}: {len(blocks)} blocks")
