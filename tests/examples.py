"""Runs the examples of a page, in order, as one program."""

import os
import re
import subprocess
import sys
from pathlib import Path

EXAMPLE = re.compile(r"^```(python|sh run)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run_examples(page, folder):
    steps = [
        code if language == "python" else f"__import__('subprocess').run(['sh', '-ec', {code!r}], check=True)"
        for language, code in EXAMPLE.findall(page.read_text())
    ]
    (folder / "example.py").write_text("\n".join(steps))
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    return subprocess.run([sys.executable, "example.py"], cwd=folder, env=environment, capture_output=True, text=True)
