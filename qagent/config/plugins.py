"""Finding the operator's own Python code, named as `module:callable`."""

import importlib
import importlib.util
import os
import sys
from collections.abc import Callable
from importlib.machinery import PathFinder
from operator import attrgetter
from types import ModuleType
from typing import Any, cast

from qagent.config.syntax import kinds
from qagent.text import suggestion


def resolve(name: str, config_path: str) -> Callable[..., Any]:
    """Raises ValueError. A module is imported once, so a change to its code needs a restart."""
    module_name, _, attribute = kinds.PLUGIN.parse(name).partition(":")
    is_new = module_name not in sys.modules
    try:
        return _resolve(module_name, attribute, config_path)
    except ValueError:
        if is_new:  # so that a reload tries the mended file
            sys.modules.pop(module_name, None)
        raise


def _resolve(module_name: str, attribute: str, config_path: str) -> Callable[..., Any]:
    path = os.path.abspath(config_path)
    directories = [os.path.dirname(path), f"{path}.d"]
    try:
        module = _import(module_name, directories)
    except (Exception, SystemExit) as error:
        missing = error.name if isinstance(error, ModuleNotFoundError) else None
        if missing and f"{module_name}.".startswith(f"{missing}."):
            raise ValueError(
                f'there is no module "{module_name}"; install it, or put '
                f"{module_name.replace('.', '/')}.py in {' or '.join(directories)}"
            ) from None
        cause = f"{type(error).__name__}: {str(error)[:300]}"
        raise ValueError(f'importing "{module_name}" failed with {cause}') from None
    origin = getattr(module, "__file__", None) or f'module "{module_name}"'
    try:
        found = attrgetter(attribute)(module)
    except AttributeError:
        names = (key for key, value in vars(module).items() if callable(value))
        raise ValueError(f'{origin} has no "{attribute}"; {suggestion(attribute, names)}') from None
    if not callable(found):
        raise ValueError(f'"{attribute}" in {origin} cannot be called; name a function')
    return cast(Callable[..., Any], found)


def _import(name: str, directories: list[str]) -> ModuleType:
    # The directories stay off sys.path, where /etc/systemd would pass for the package "systemd".
    top = name.partition(".")[0]
    importlib.invalidate_caches()
    wrote, sys.dont_write_bytecode = sys.dont_write_bytecode, True  # no __pycache__ in /etc
    try:
        if top not in sys.modules and not importlib.util.find_spec(top):
            _load_beside(top, directories)
        return importlib.import_module(name)
    finally:
        sys.dont_write_bytecode = wrote


def _load_beside(name: str, directories: list[str]) -> None:
    if (spec := PathFinder.find_spec(name, directories)) is None:
        return
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        if spec.loader:
            spec.loader.exec_module(module)
    except BaseException:
        del sys.modules[name]
        raise
