"""Chooses the files that a component carries, and the modules that it imports ahead."""

import ast
import importlib
import os
import posixpath
import sys
import warnings
from collections.abc import Iterator

from . import files
from .files import PACKAGE

MOST_BYTES = 32 << 20
STANDARD_LIBRARY = "/python"
# `wasmcast build` leaves this in the folder of the libraries that it has installed.
STAMP = "wasmcast-requirements.txt"
UNUSABLE = {"test", "idlelib", "tkinter", "turtledemo", "ensurepip", "pydoc_data", "venv", "_pyrepl", "site-packages"}
NOT_THE_PLUGIN = {"sdk", "scenarios", "tests", "node_modules", "target"}
NEVER_READ = (".pyc", ".pyi", ".so", ".pyd", ".dll", ".dylib", ".wasm", ".a")
# The standard library imports these on first use, and compiling them would cost a call much of its fuel.
OFTEN_NEEDED = ["_strptime", "encodings.idna", "encodings.ascii", "encodings.latin_1", "encodings.utf_8_sig"]

_taken = 0


def _keep(path: str) -> None:
    global _taken
    _taken += files.keep(path)
    if _taken > MOST_BYTES:
        raise ValueError(f"with {path}, the libraries and data pass 32 MiB when compressed; leave some out")


def _walk(folder: str, skipped: set[str]) -> Iterator[str]:
    for parent, folders, names in os.walk(folder):
        unwanted = {"__pycache__", *(skipped if parent == folder else ())}
        folders[:] = [name for name in folders if name not in unwanted and not name.startswith(".")]
        if "pyvenv.cfg" in names:
            folders.clear()
            continue
        yield from (f"{parent}/{name}" for name in names if not name.startswith(".") and not name.endswith(NEVER_READ))


def _own_sources() -> Iterator[ast.AST]:
    for path in _walk(PACKAGE, NOT_THE_PLUGIN):
        name = posixpath.basename(path)
        if name.endswith(".py") and not name.startswith(("test_", "conftest.")):
            with open(path, "rb") as file:
                try:
                    yield from ast.walk(ast.parse(file.read()))
                except SyntaxError:
                    # If it is ever imported, that says so.
                    continue


def keep_own_files() -> None:
    """Not all of them: a folder may also hold keys."""
    texts = {node.value for node in _own_sources() if isinstance(node, ast.Constant) and isinstance(node.value, str)}
    named = {posixpath.normpath(text).lstrip("/") for text in texts if len(text) < 256}
    for path in _walk(PACKAGE, NOT_THE_PLUGIN):
        relative = path.removeprefix(f"{PACKAGE}/")
        top = relative.partition("/")[0]
        in_python_package = top != relative and os.path.exists(f"{PACKAGE}/{top}/__init__.py")
        is_named = relative in named or posixpath.basename(path) in named
        if path.endswith(".py") or top == "data" or in_python_package or is_named:
            _keep(path)


def import_ahead() -> None:
    """The libraries that functions import. The author's own modules wait, since their top level may call the host."""
    names = list(OFTEN_NEEDED)
    for node in _own_sources():
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            names += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
    for name in names:
        top = f"{PACKAGE}/{name.partition('.')[0]}"
        if not os.path.exists(top) and not os.path.exists(f"{top}.py"):
            with warnings.catch_warnings(action="ignore"):
                try:
                    importlib.import_module(name)
                except Exception:
                    # It may be optional. If it is not, the import fails where the source has it.
                    continue


def keep_libraries() -> None:
    imported = {getattr(module, "__file__", None) for module in list(sys.modules.values())}
    for root in sys.path:
        if root == STANDARD_LIBRARY:
            paths = [path for path in _walk(root, UNUSABLE) if path.endswith(".py") and path not in imported]
        elif os.path.exists(f"{root}/{STAMP}"):
            paths = list(_walk(root, {"bin"}))
        elif root != PACKAGE and root[1:].isdigit():
            # Of a virtual environment, only the packages that are in use.
            used = [name for name in os.listdir(root) if name in sys.modules and not name.startswith("wasmcast_")]
            if used:
                fix = "name their packages in pyproject.toml, or the build fails elsewhere"
                print(f"warning: {', '.join(sorted(used))} came from the virtual environment; {fix}", file=sys.stderr)
            paths = [path for name in used for path in _walk(f"{root}/{name}", set())]
        else:
            continue
        for path in paths:
            _keep(path)
