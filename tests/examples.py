"""Runs the examples of a page, in order, as its reader would.

`python` and `sh run` blocks are run, and a block marked `file=NAME` is saved. A `sh serve` block is left running for
the rest of the page, on a free port that takes the place of the usual one. A `text output` block must be printed.
"""

import os
import re
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

EXAMPLE = re.compile(r"^```(python|sh run|\w+ file=\S+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
SERVE = re.compile(r"^```sh serve\n(.*?)^```", re.MULTILINE | re.DOTALL)
OUTPUT = re.compile(r"^```text output\n(.*?)^```", re.MULTILINE | re.DOTALL)
USUAL_ADDRESS = "http://127.0.0.1:8765"


def run_examples(page, folder):
    """The last program's result, with all that the page printed as its `stdout`."""
    before, *served = SERVE.split(page.read_text(), maxsplit=1)
    first = _run(before, folder)
    if first.returncode or not served:
        return first
    command, after = served
    with _serving(command, folder) as address:
        last = _run(after.replace(USUAL_ADDRESS, address), folder)
    last.stdout = first.stdout + last.stdout
    return last


def _run(text, folder):
    (folder / "example.py").write_text("\n".join(_as_python(*block) for block in EXAMPLE.findall(text)))
    command = [sys.executable, "-u", "example.py"]
    return subprocess.run(command, cwd=folder, env=_environment(), capture_output=True, text=True)


def _as_python(kind, code):
    if name := kind.partition("file=")[2]:
        return f"__import__('pathlib').Path({name!r}).write_text({code!r})"
    return code if kind == "python" else f"__import__('subprocess').run(['sh', '-ec', {code!r}], check=True)"


@contextmanager
def _serving(command, folder):
    environment = _environment() | {"BORESIGHT_PORT": "0"}
    with subprocess.Popen(command.split(), cwd=folder, env=environment, stdout=subprocess.PIPE, text=True) as service:
        try:
            yield re.search(r"http://\S+", service.stdout.readline())[0]
        finally:
            service.terminate()


def _environment():
    return os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
