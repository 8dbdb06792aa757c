"""Run the Python blocks of the README and of each page of the manual, and check their links.

With a pattern such as "[a-g]*", only the pages whose names match it are run.
"""

import contextlib
import re
import sys
import tempfile
import warnings
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
warnings.simplefilter("error", RuntimeWarning)

for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]:
    if sys.argv[1:] and not page.match(sys.argv[1]):
        continue
    text, names = page.read_text(), {}
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (page.parent / target).exists(), f"{page.name} links to {target}, which does not exist"
    blocks = re.findall(r"^```(\w*)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for language, code in blocks:
            if (page.name, language) != ("README.md", "sh"):  # .ci/run has run those
                exec(compile(code, page.name, "exec"), names)
    print(f"{page.name}: {len(blocks)} blocks")
