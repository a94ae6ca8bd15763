"""The source of each of hvdist's modules, as it was when Python imported it.

The files may be upgraded under a running process, which goes on with the code that it has loaded.
So whatever stands for that code, such as the key of a compiled kernel, must not read them later.
"""

import sys
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType
from typing import Any

# By path. It is None if two versions of the file were seen, in one import or through a reload.
_sources: dict[str, bytes | None] = {}
_read = sys.modules[__name__].__loader__.get_data  # type: ignore[union-attr]  # from a zip too


def source_at(path: str) -> bytes | None:
    """The source of the module that was imported from this file, or None if it is uncertain."""
    return _sources.get(path)


def package_sources() -> list[bytes]:
    """All the package's source files: as they were imported, or else as they are on disk now."""
    root = Path(__file__).parent
    files = sorted(file for kind in ("py", "cu", "cuh") for file in root.rglob(f"*.{kind}"))
    return [_sources[str(f)] or b"" if str(f) in _sources else f.read_bytes() for f in files]


def remembered(path: str) -> bytes:
    """Read a file of the package, and keep what it held."""
    source: bytes = _read(path)
    if _sources.setdefault(path, source) != source:
        _sources[path] = None
    return source


class _RememberingLoader(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType | None:
        remembered(self.path)
        code = super().get_code(fullname)
        remembered(self.path)  # in case it was replaced meanwhile
        return code


class _Finder:
    """Finds hvdist's modules as Python would, and leaves all others alone."""

    @staticmethod
    def find_spec(name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path, target) if name.startswith("hvdist.") else None
        if spec is None or type(spec.loader) is not SourceFileLoader:
            return None
        spec.loader = _RememberingLoader(name, spec.loader.path)
        return spec


def remember_imports() -> None:
    """Record the source of all later imports, and of the two modules that are loaded already."""
    remembered(__file__)
    remembered(str(Path(__file__).with_name("__init__.py")))
    if _Finder not in sys.meta_path:
        sys.meta_path.insert(0, _Finder)
