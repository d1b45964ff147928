"""Making each old name in `renames.py` lead to its new one, with a `DeprecationWarning`.

A finder in `sys.meta_path` does it as modules are imported. It looks at Halocline's modules only.
"""

import functools
import importlib
import inspect
import pkgutil
import re
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

from halocline.released.renames import MODULES, NAMES

_PREFIX = "halocline."
_ENTRY = re.compile(r"(\w+)(?:\.(\w+))?(?:\(([\w.]+)\))?")
Keywords = Mapping[str, str]


def _warn(old: str, new: str) -> None:
    """Warn at the first line outside this package and the import system."""
    frame, level = sys._getframe(1), 2
    while frame.f_back and re.match(
        r"halocline\.released|_?(frozen_)?importlib", frame.f_globals.get("__name__", "")
    ):
        level += "importlib._bootstrap" not in frame.f_code.co_filename
        frame = frame.f_back
    warnings.warn(f"{old} is now {new}", DeprecationWarning, stacklevel=level)


def _with_keywords(function: Callable[..., Any], keywords: Keywords, warns: bool = True) -> Any:
    @functools.wraps(function)
    def call(*arguments: Any, **named: Any) -> Any:
        for given in keywords.keys() & named.keys():
            if warns:
                _warn(f"the keyword {given} of {function.__qualname__}", keywords[given])
            named[keywords[given]] = named.pop(given)
        return function(*arguments, **named)

    vars(call)["old_keywords"] = (*getattr(function, "old_keywords", ()), *keywords)
    return call


def _resolve(target: str) -> Any:
    return pkgutil.resolve_name(_PREFIX + target)


def _with_adapter(function: Callable[..., Any], adapter: str) -> Any:
    @functools.wraps(function)
    def call(*arguments: Any, **named: Any) -> Any:
        try:
            inspect.signature(function).bind(*arguments, **named)
        except TypeError:
            _warn(f"the signature of {function.__name__}", str(inspect.signature(function)))
            return _resolve(adapter)(*arguments, **named)
        return function(*arguments, **named)

    vars(call)["adapter"] = adapter
    return call


class _OldAttribute:
    """An attribute or a method of a class, under its old name."""

    def __init__(self, owner: type, old: str, new: str) -> None:
        self.new, self._label = new, f"{owner.__name__}.{old}"

    def __get__(self, instance: Any, kind: type) -> Any:
        _warn(self._label, self.new)
        if not hasattr(inspect.getattr_static(kind, self.new, None), "calls_old_name"):
            return getattr(kind if instance is None else instance, self.new)
        # An override under the old name has called `super()`, which must not lead back to it.
        members = (vars(base)[self.new] for base in kind.__mro__ if self.new in vars(base))
        ours = next(member for member in members if not hasattr(member, "calls_old_name"))
        return ours.__get__(instance, kind)

    def __set__(self, instance: Any, value: Any) -> None:
        _warn(self._label, self.new)
        setattr(instance, self.new, value)


class _Override:
    """Stands under the new name in a user's subclass that overrides the old one."""

    calls_old_name = True

    def __init__(self, old: str) -> None:
        self._old = old

    def __get__(self, instance: Any, kind: type) -> Any:
        return getattr(kind if instance is None else instance, self._old)


def _adapt_subclasses(base: type, members: Keywords, keywords: Mapping[str, Keywords]) -> None:
    """Let our code call a user's overrides that still have the old names and keywords."""

    def adapt(subclass: type, /, **named: Any) -> None:
        super(base, subclass).__init_subclass__(**named)  # type: ignore[arg-type]
        if subclass.__module__.startswith(_PREFIX):
            return
        for old, new in members.items():
            if old in vars(subclass) and new not in vars(subclass):
                _warn(f"{base.__name__}.{old}, which {subclass.__name__} overrides,", new)
                setattr(subclass, new, _Override(old))
        for name, renamed in keywords.items():
            if name != "__init__" and inspect.isfunction(method := vars(subclass).get(name)):
                taken = inspect.signature(method).parameters
                backwards = {new: old for old, new in renamed.items() if old in taken}
                setattr(subclass, name, _with_keywords(method, backwards, warns=False))

    base.__init_subclass__ = classmethod(adapt)  # type: ignore[assignment, method-assign]


def _add_to_class(kind: type, members: Keywords, keywords: Mapping[str, Keywords]) -> None:
    for name, renamed in keywords.items():
        member = inspect.getattr_static(kind, name)
        if isinstance(member, classmethod | staticmethod):
            setattr(kind, name, type(member)(_with_keywords(member.__func__, renamed)))
        else:
            setattr(kind, name, _with_keywords(member, renamed))
    for old, new in members.items():
        setattr(kind, old, _OldAttribute(kind, old, new))
    _adapt_subclasses(kind, members, keywords)


def _add_old_names(module: ModuleType, names: Keywords) -> None:
    moved: dict[str, str] = {}
    classes: dict[str, tuple[dict[str, str], dict[str, dict[str, str]]]] = {}
    for entry, new in names.items():
        name, member, keyword = _ENTRY.findall(entry)[0]
        if not (member or keyword):
            moved[name] = new
        elif keyword == "...":
            setattr(module, name, _with_adapter(getattr(module, name), new))
        elif not inspect.isclass(found := getattr(module, name)):
            setattr(module, name, _with_keywords(found, {keyword: new}))
        elif keyword:
            keywords = classes.setdefault(name, ({}, {}))[1]
            keywords.setdefault(member or "__init__", {})[keyword] = new
        else:
            classes.setdefault(name, ({}, {}))[0][member] = new
    for name, (members, keywords) in classes.items():
        _add_to_class(getattr(module, name), members, keywords)

    def find(name: str) -> Any:
        if name not in moved:
            raise AttributeError(f"module '{module.__name__}' has no attribute '{name}'")
        _warn(f"{module.__name__}.{name}", moved[name].replace(":", "."))
        return _resolve(moved[name]) if ":" in moved[name] else getattr(module, moved[name])

    vars(module)["__getattr__"] = find


class _SourceWithOldNames(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _add_old_names(module, NAMES[module.__name__.removeprefix(_PREFIX)])


class _OldModule(Loader):
    """Gives the one module that an old one became, or a stand-in that searches several."""

    def __init__(self, places: Sequence[str]) -> None:
        self._places = [_PREFIX + place for place in places]

    def exec_module(self, module: ModuleType) -> None:
        if self._places:
            _warn(module.__name__, " and ".join(self._places))
        if len(self._places) == 1:
            sys.modules[module.__name__] = importlib.import_module(self._places[0])
            return

        def find(name: str) -> Any:
            for place in () if name.startswith("__") else self._places:
                if (found := getattr(importlib.import_module(place), name, find)) is not find:
                    return found
            raise AttributeError(f"module '{module.__name__}' has no attribute '{name}'")

        vars(module)["__getattr__"] = find


class _Finder(MetaPathFinder):
    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        short = name.removeprefix(_PREFIX) if name.startswith(_PREFIX) else ""
        if short in MODULES:
            places = MODULES[short].split()
            return ModuleSpec(name, _OldModule(places), is_package=not places)
        spec = PathFinder.find_spec(name, path) if short in NAMES else None
        if spec and type(spec.loader) is SourceFileLoader:
            spec.loader = _SourceWithOldNames(name, str(spec.origin))
        return spec


def forward_old_names() -> None:
    """Make the old names work, in the modules that are imported already and in all later ones."""
    sys.meta_path.insert(0, _Finder())
    for short, names in NAMES.items():
        if module := sys.modules.get(_PREFIX + short):
            _add_old_names(module, names)
