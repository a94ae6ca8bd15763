"""A user's own algorithm: finding it, checking its keywords, and telling when it has changed."""

import ast
import hashlib
import inspect
import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib.util import find_spec, resolve_name
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from hvdist.actors.shipping import is_users_file
from hvdist.errors import unknown
from hvdist.problems.catalogue import users_object
from hvdist.problems.function import plain, source_digest

GIVEN_BY_HVDIST = (
    "problem",
    "evaluations",
    "population",
    "pop_size",  # as pymoo calls it
    "seed",
)


def is_own(algorithm: Any) -> bool:
    return callable(algorithm) or (isinstance(algorithm, str) and ":" in algorithm)


def _imports_in(source: bytes, package: str | None) -> Iterator[str]:
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            yield (base := resolve_name("." * node.level + (node.module or ""), package))
            yield from (f"{base}.{alias.name}" for alias in node.names)


def _users_spec(name: str) -> Any:
    """That of a module of the user's own. No other package is imported to find that out."""
    with suppress(ImportError, ValueError, AttributeError):
        specs = (find_spec(each) for each in (name.partition(".")[0], name))
        if all(spec and is_users_file(spec.origin) for spec in specs):
            return find_spec(name)
    return None


def _sources_behind(module: ModuleType) -> list[bytes]:
    """Its file, and those of the user's modules that it imports, however indirectly."""
    sources: dict[str, bytes] = {}
    waiting = [(module.__file__ or "", module.__package__)]
    while waiting:
        file, package = waiting.pop()
        if file.endswith(".py") and file not in sources:
            sources[file] = Path(file).read_bytes().replace(b"\r\n", b"\n")
            specs = filter(None, map(_users_spec, _imports_in(sources[file], package)))
            waiting += [(spec.origin, spec.parent) for spec in specs]
    return sorted(sources.values())


class OwnAlgorithm(NamedTuple):
    name: str
    function: Callable[..., Any]
    definition: str
    keywords: dict[str, Any]

    @classmethod
    def find(cls, given: Any) -> "OwnAlgorithm":
        if callable(given):
            name = getattr(getattr(given, "func", given), "__name__", type(given).__name__)
            return cls(name, given, source_digest(given), dict(getattr(given, "keywords", {})))
        function, module = users_object(given)
        if not callable(function):
            raise ValueError(f"{given} must be a function, which may return a pymoo algorithm")
        place, _, attribute = given.rpartition(":")
        definition = hashlib.sha256(b"\0".join(_sources_behind(module))).hexdigest()[:16]
        return cls(f"{Path(place).name}:{attribute}", function, definition, {})

    @property
    def _parameters(self) -> dict[str, inspect.Parameter]:
        return dict(inspect.signature(self.function).parameters)

    def takes(self, keyword: str) -> bool:
        return keyword in self._parameters and keyword not in GIVEN_BY_HVDIST

    def with_keywords(self, keywords: dict[str, Any]) -> "OwnAlgorithm":
        parameters = self._parameters.values()
        named = [p.name for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
        takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters)
        for keyword in keywords:
            if keyword in GIVEN_BY_HVDIST or not (takes_any or keyword in named):
                own = [name for name in named if name not in GIVEN_BY_HVDIST]
                raise unknown(f"key of {self.name}", keyword, [*own, "population", "evaluations"])
        complete = self._replace(keywords=self.keywords | keywords)
        try:
            arguments = complete.arguments(*[None] * 4)
            inspect.signature(self.function).bind(**arguments)
        except TypeError as error:
            usual = "(problem, evaluations, population, seed) and its own keys"
            raise ValueError(f"{self.name} is called with any of {usual}: {error}") from None
        return complete

    def arguments(
        self, problem: Any, evaluations: Any, population: Any, seed: Any
    ) -> dict[str, Any]:
        values = problem, evaluations, population, population, seed
        usual, parameters = dict(zip(GIVEN_BY_HVDIST, values, strict=True)), self._parameters
        takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
        wanted = {*parameters}
        if takes_any and not inspect.isclass(self.function):
            wanted |= usual.keys() - {"pop_size"}
        return {name: usual[name] for name in usual if name in wanted} | self.keywords

    def described(self) -> dict[str, Any]:
        """For a run's settings."""
        keywords = json.loads(json.dumps(plain(self.keywords)))
        return {"algorithm definition": self.definition, "keywords": keywords}
