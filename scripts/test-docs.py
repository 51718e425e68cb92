#!/usr/bin/env python3
"""Runs the examples in the README and the manual, each page in a scratch copy of the example packages.

- Each command in a `console` block is run, and must print the output shown. Times and fuel may differ, and `…` stands
  for any text. A command that shows no output must succeed.
- A command that ends in `&` must write to a `.log` file. The next command runs once that file says that it is ready.
- A block whose first line is a comment with a file's name must be an excerpt of that file, if the project has the file.
  Otherwise the block is written to that file.
- Every link within the project must lead to a file and a heading that exist, and the index must list every page.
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
READY = re.compile(r"listening|Serving HTTP")
LINK = re.compile(r"\]\((?!https://)([^)#]*)(?:#([^)]+))?\)")
HEADING = re.compile(r"^#+ (.+)$", re.MULTILINE)
READY_TIMEOUT_SECONDS = 90
INDEX = PROJECT / "docs/README.md"
# scripts/test-bindings runs these pages and the project's README, with the bindings installed.
WITH_BINDINGS = {"embedding-in-python.md", "embedding-in-nodejs.md", "python-and-nodejs.md", "tracing.md"}
END = "end of the command, with status "


class MismatchError(Exception):
    pass


def normalise(text: str) -> str:
    lines = [" ".join(MEASURED.sub("N", line).split()) for line in text.splitlines()]
    return "\n".join(line for line in lines if line and not line.startswith("compiling "))


def without_cargo(command: str) -> str:
    """Replaces `cargo run` with the programs that are already built: the command and the examples beside it."""
    examples = '"$(dirname "$(command -v wasmcast)")"/examples/'
    return command.replace("cargo run --example ", examples).replace("cargo run --", "wasmcast")


def run(shell: "subprocess.Popen[str]", command: str, shown: str) -> None:
    print(f'{without_cargo(command)}\necho "{END}$?"', file=shell.stdin, flush=True)
    output = ""
    while shell.stdout and END not in output and (line := shell.stdout.readline()):
        output += line
    output, _, status = output.partition(END)
    pattern = ".*".join(re.escape(part.strip()) for part in normalise(shown).split("…"))
    if not (re.fullmatch(pattern, normalise(output), re.DOTALL) if shown else status.strip() == "0"):
        raise MismatchError(f"$ {command}\n{output}")


def wait_until_ready(command: str, folder: Path) -> None:
    named = LOG_FILE.search(command)
    if not named:
        raise MismatchError(f"$ {command}\nruns in the background, but writes no .log file")
    log = folder / named[1]
    deadline = time.monotonic() + READY_TIMEOUT_SECONDS
    while not READY.search(text := log.read_text(encoding="utf-8") if log.exists() else ""):
        if time.monotonic() > deadline:
            raise MismatchError(f"$ {command}\ndid not become ready:\n{text}")
        time.sleep(0.02)


def check_or_write(name: str, text: str, scratch: Path) -> None:
    if not (PROJECT / name).exists():
        (scratch / name).parent.mkdir(parents=True, exist_ok=True)
        (scratch / name).write_text(text, encoding="utf-8")
    elif normalise(text.partition("\n")[2]) not in normalise((PROJECT / name).read_text(encoding="utf-8")):
        raise MismatchError(f"this block is not an excerpt of {name}:\n{text}")


def links(page: Path) -> list[tuple[Path, str]]:
    """Returns the target of each link within the project, and its anchor or an empty string."""
    found = LINK.findall(BLOCK.sub("", page.read_text(encoding="utf-8")))
    return [((page.parent / path if path else page).resolve(), anchor) for path, anchor in found]


def anchors(page: Path) -> set[str]:
    """Returns the anchors that GitHub gives to the page's headings."""
    headings = HEADING.findall(BLOCK.sub("", page.read_text(encoding="utf-8")))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def check_links(page: Path) -> None:
    for target, anchor in links(page):
        if not target.exists():
            raise MismatchError(f"the link to {target} leads to no file")
        if anchor and anchor not in anchors(target):
            raise MismatchError(f"{target.name} has no heading for the link to #{anchor}")
    if page.resolve() == INDEX:
        unlisted = set(INDEX.parent.rglob("*.md")) - {INDEX} - {target for target, _ in links(INDEX)}
        if unlisted:
            raise MismatchError(f"the index does not list {', '.join(sorted(page.name for page in unlisted))}")


def check_examples(page: Path, scratch: Path) -> None:
    text = page.read_text(encoding="utf-8")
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
                            wait_until_ready(command, Path(f"/proc/{shell.pid}/cwd"))
                elif named := FILE_NAME.match(block):
                    check_or_write(named[1], block, scratch)
        finally:
            os.killpg(shell.pid, signal.SIGTERM)


def main() -> int:
    pages = [Path(name) for name in sys.argv[1:]] or [
        page for page in sorted(PROJECT.glob("docs/**/*.md")) if page.name not in WITH_BINDINGS
    ]
    # This lets the guides' Rust plugin reuse the dependencies and the standard library that are already built.
    os.environ["CARGO_TARGET_DIR"] = str(PROJECT / "target/guests")
    failures = 0
    for page in pages:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            try:
                check_links(page)
                check_examples(page, Path(scratch))
                print(f"ok      {page.name}")
            except MismatchError as mismatch:
                print(f"FAILED  {page.name}: {mismatch}")
                failures += 1
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
