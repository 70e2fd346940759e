"""Keep the module paths of release 0.1.0 importable, for old programs and pickles."""

import importlib
import importlib.abc
import importlib.util
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_FOLDERS = {
    "graphs": ("graph", "variation", "spectral"),
    "kernels": ("jit", "hints"),
    "hooks": ("recognition", "rule", "selectors", "starts", "bounds", "classes"),
    "tasks": ("cheeger", "modes", "precompile"),
    "show": ("commands", "pictures"),
}
MOVED = {name: f"{folder}.{name}" for folder, names in _FOLDERS.items() for name in names}
MOVED["output"] = "show.files"


class OldPaths(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def find_spec(self, fullname: str, path: Any, target: Any = None) -> ModuleSpec | None:
        package, _, name = fullname.partition(".")
        is_old = package == "fracopt_graph" and name in MOVED
        return importlib.util.spec_from_loader(fullname, self) if is_old else None

    def exec_module(self, module: ModuleType) -> None:
        new = MOVED[module.__name__.partition(".")[2]]
        sys.modules[module.__name__] = importlib.import_module(f"fracopt_graph.{new}")
