#!/usr/bin/env python3
"""Prints the licences of the crates that are linked into the given packages: `third-party-licenses.py PACKAGE…`.

The list covers every operating system, so that one text suits an npm tarball with several addons.
"""

import json
import re
import subprocess
import sys
from pathlib import Path

NOTICE = re.compile(r"licen[cs]e|copying|copyright|notice", re.IGNORECASE)
RULE = "=" * 80


def cargo(*arguments: str) -> str:
    return subprocess.check_output(["cargo", *arguments, "--locked"], encoding="utf-8")


def main() -> None:
    selection = [f"--package={name}" for name in sys.argv[1:]]
    tree = cargo("tree", *selection, "--target=all", "--edges=normal,no-proc-macro", "--prefix=none", "--color=never")
    linked = {tuple(line.split()[:2]) for line in tree.splitlines()}
    packages = json.loads(cargo("metadata", "--format-version=1"))["packages"]

    lines = ["wasmcast contains Rust's standard library (MIT OR Apache-2.0) and the following crates.", ""]
    crates_by_text: dict[str, list[str]] = {}
    for package in packages:
        if package["source"] is None or (package["name"], f"v{package['version']}") not in linked:
            continue
        crate = f"{package['name']} {package['version']}"
        lines.append(f"{crate}: {package['license'] or 'see below'}  {package['repository'] or ''}".rstrip())
        for file in sorted(Path(package["manifest_path"]).parent.rglob("*")):
            if NOTICE.match(file.name) and file.suffix != ".rs" and file.is_file():
                crates_by_text.setdefault(file.read_text("utf-8", "replace").strip(), []).append(crate)
    for text, crates in crates_by_text.items():
        lines += ["", RULE, *dict.fromkeys(crates), RULE, "", text]
    sys.stdout.buffer.write("\n".join([*lines, ""]).encode())


if __name__ == "__main__":
    main()
