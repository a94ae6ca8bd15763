"""Sending a user's code to workers that cannot read the driver's disk. Nothing here is stored."""

import os
import pickle
import site
import sys
import sysconfig
import threading
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

_registering = threading.Lock()  # cloudpickle has one list of such modules for all threads


def _installed_folders() -> tuple[str, ...]:
    paths = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    folders = (*paths, *site.getsitepackages(), str(Path(__file__).parent.parent))
    return tuple(os.path.normcase(os.path.join(folder, "")) for folder in folders)


def is_users_file(file: object, installed: tuple[str, ...] = ()) -> bool:
    """Whether it is a Python file that is neither installed nor part of hvdist."""
    file = os.path.normcase(file) if isinstance(file, str) else ""
    is_installed = file.startswith(installed or _installed_folders()) or "-packages" in file
    return file.endswith(".py") and not is_installed


def _users_modules() -> list[ModuleType]:
    installed = _installed_folders()
    return [
        module
        for name, module in list(sys.modules.items())
        if is_users_file(getattr(module, "__dict__", {}).get("__file__"), installed)
        and name == module.__name__
        and name != "__main__"
    ]


def pickle_for_workers(thing: Any) -> bytes:
    """Pickle `thing`, along with whatever it uses of the user's own modules."""
    import cloudpickle

    with _registering:
        already = cloudpickle.list_registry_pickle_by_value()
        modules = [module for module in _users_modules() if module.__name__ not in already]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            return cloudpickle.dumps(thing)
        except Exception as error:
            raise ValueError(f"{thing!r} cannot be sent to workers: {error}") from error
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)


def unpickle(data: bytes) -> Any:
    return pickle.loads(data)


def picklable_error(error: BaseException) -> BaseException:
    """The error with its traceback as a note, or a stand-in if it could not be rebuilt."""
    import cloudpickle

    trace = "".join(traceback.format_tb(error.__traceback__)).rstrip()
    try:
        copy: BaseException = pickle.loads(cloudpickle.dumps(error))
    except Exception:
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    copy.add_note(f"On the worker:\n{trace}")
    return copy
