#!/usr/bin/env python3
"""Runs the examples in the README and the manual, each page in a scratch copy of the example packages.

A `console` block is run, and must print what it shows; times and fuel may differ, and `…` stands for any text.
A command that shows no output must succeed. A block whose first line is a comment with a file's name must be an
excerpt of that file if the project has it, and is written to that file if not. A command that ends in `&` must
write to a `.log` file, and the next one runs once that says `listening`.
"""

import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

PROJECT = Path(__file__).resolve().parent.parent
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"(?:#|//|<!--) ([\w./-]+\.\w+)(?: -->)?\n")
MEASURED = re.compile(r"[\d.]+ (µs|ms|s|fuel|kB)\b")
LOG_FILE = re.compile(r"> ?(\S+\.log)")
PATIENCE_SECONDS = 90
# scripts/test-bindings runs this page and the README, with the bindings installed.
WITH_BINDINGS = "python-and-node.md"
END = "end of the command, with status "


class MismatchError(Exception):
    pass


def normal(text: str) -> str:
    lines = [" ".join(MEASURED.sub("N", line).split()) for line in text.splitlines()]
    return "\n".join(line for line in lines if line and not line.startswith("compiling "))


def without_cargo(command: str) -> str:
    """Names what is already built: the command on the PATH, and the examples beside it."""
    examples = '"$(dirname "$(command -v wasmcast)")"/examples/'
    return command.replace("cargo run --example ", examples).replace("cargo run --", "wasmcast")


def run(shell: "subprocess.Popen[str]", command: str, shown: str) -> None:
    print(f'{without_cargo(command)}\necho "{END}$?"', file=shell.stdin, flush=True)
    output = ""
    while shell.stdout and END not in output and (line := shell.stdout.readline()):
        output += line
    output, _, status = output.partition(END)
    pattern = ".*".join(re.escape(part.strip()) for part in normal(shown).split("…"))
    if not (re.fullmatch(pattern, normal(output), re.DOTALL) if shown else status.strip() == "0"):
        raise MismatchError(f"$ {command}\n{output}")


def await_listening(command: str, scratch: Path) -> None:
    named = LOG_FILE.search(command)
    if not named:
        raise MismatchError(f"$ {command}\nruns in the background, but writes no .log file")
    log = scratch / named[1]
    deadline = time.monotonic() + PATIENCE_SECONDS
    while "listening" not in (text := log.read_text(encoding="utf-8") if log.exists() else ""):
        if time.monotonic() > deadline:
            raise MismatchError(f"$ {command}\nnever listened:\n{text}")
        time.sleep(0.02)


def place(name: str, text: str, scratch: Path) -> None:
    if not (PROJECT / name).exists():
        (scratch / name).parent.mkdir(parents=True, exist_ok=True)
        (scratch / name).write_text(text, encoding="utf-8")
    elif normal(text.partition("\n")[2]) not in normal((PROJECT / name).read_text(encoding="utf-8")):
        raise MismatchError(f"this is no excerpt of {name}:\n{text}")


def check(page: Path, scratch: Path) -> None:
    text = page.read_text(encoding="utf-8")
    for link in re.findall(r"\]\(([^)#]+)", text):
        if not (page.parent / link).exists():
            raise MismatchError(f"the link to {link} leads nowhere")
    for folder in ["manifests", "example-receivers", "host/examples", "tests/packages"]:
        shutil.copytree(PROJECT / folder, scratch / folder, ignore=shutil.ignore_patterns("node_modules"))
    pipe, merged = subprocess.PIPE, subprocess.STDOUT
    with subprocess.Popen(
        ["bash"], cwd=scratch, stdin=pipe, stdout=pipe, stderr=merged, encoding="utf-8", start_new_session=True
    ) as shell:
        try:
            for language, block in BLOCK.findall(text):
                if language == "console":
                    for command, shown in re.findall(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", block, re.MULTILINE):
                        run(shell, command, shown)
                        if command.endswith("&"):
                            await_listening(command, scratch)
                elif named := FILE_NAME.match(block):
                    place(named[1], block, scratch)
        finally:
            os.killpg(shell.pid, signal.SIGTERM)


def main() -> int:
    pages = [Path(name) for name in sys.argv[1:]] or [
        page for page in sorted(PROJECT.glob("docs/*.md")) if page.name != WITH_BINDINGS
    ]
    # The tutorial's package then finds its dependencies and the standard library built.
    os.environ["CARGO_TARGET_DIR"] = str(PROJECT / "target/guests")
    failures = 0
    for page in pages:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            try:
                check(page, Path(scratch))
                print(f"ok      {page.name}")
            except MismatchError as mismatch:
                print(f"FAILED  {page.name}: {mismatch}")
                failures += 1
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
