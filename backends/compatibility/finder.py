"""An import hook that resolves the old names in `old_names.py`."""

import re
import sys
from collections.abc import Callable, Sequence
from functools import wraps
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from operator import attrgetter
from types import ModuleType
from typing import Any

from backends.compatibility.old_names import MOVED_MODULES, RENAMED


class OldNameFinder:
    """It answers only for the modules in those tables, and leaves every other import alone."""

    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name in MOVED_MODULES:
            return ModuleSpec(name, _MovedModuleLoader(name, MOVED_MODULES[name]))
        spec = PathFinder.find_spec(name, path) if name in RENAMED else None
        if spec and type(spec.loader) is SourceFileLoader:
            spec.loader = _RenamingLoader(name, spec.loader.path)
        return spec


class _MovedModuleLoader(SourceFileLoader):
    """`path` is the module's new name. The old name gets the very same module, so state and classes are shared."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[self.name] = import_module(self.path)


class _RenamingLoader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        renamed, fallback = RENAMED[self.name], vars(module).get("__getattr__")
        for old, new in renamed.items():
            if old.endswith("=)"):
                class_name, method, argument = re.findall(r"\w+", old)
                owner = getattr(module, class_name)
                setattr(owner, method, _with_old_keyword(getattr(owner, method), argument, new))
            elif "." in old:
                class_name, _, member = old.partition(".")
                owner = getattr(module, class_name)
                current = vars(owner).get(new)
                is_of_class = isinstance(current, classmethod | staticmethod)
                setattr(owner, member, current if is_of_class else property(attrgetter(new)))

        def resolve(name: str) -> Any:
            if name in renamed:
                home, _, new = renamed[name].rpartition(":")
                return getattr(import_module(home) if home else module, new)
            if fallback:
                return fallback(name)
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

        vars(module)["__getattr__"] = resolve


def _with_old_keyword(function: Callable[..., Any], old: str, new: str) -> Callable[..., Any]:
    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        if old in keywords:
            keywords[new] = keywords.pop(old)
        return function(*arguments, **keywords)

    return call


def install() -> None:
    if OldNameFinder not in sys.meta_path:
        sys.meta_path.insert(0, OldNameFinder)
