"""The source of a user's own method. It can be edited at any time: in a notebook, during a run, or after one."""

import re
import sys
from collections.abc import Iterable
from hashlib import sha256
from importlib import import_module
from pathlib import Path

from kinelake.lake.base.digests import digest
from kinelake.lake.base.errors import UsageError
from kinelake.models import registry

_IMPORT = re.compile(r"^\s*(?:from|import)\s.*", re.MULTILINE)
_FIRST_SEEN: dict[Path, tuple[object, str]] = {}
"""Each imported file's hash, with its module's spec, which a reload replaces."""


def running(name: str) -> str | None:
    """A hash of the code that this process runs for the method; None for a built-in one."""
    return _digest(registry.own_modules(name))


def with_base_classes(name: str) -> str | None:
    """As `running`, and also over the user's classes that the method inherits from, wherever they lie."""
    return _digest(_all_modules(name))


def require_current(name: str) -> None:
    """Else the old code's results would be stored as the new code's."""
    for file, (loaded, saved) in _hashes(_all_modules(name)).items():
        if loaded != saved:
            raise UsageError(
                f"{file} has been edited since Python imported it, so {name} would run its old code. Restart Python, "
                "or reload that module and those that import it."
            )


def _all_modules(name: str) -> set[str]:
    bases = {kind.__module__ for kind in type(registry.method(name)).__mro__}
    not_own = {"kinelake", *sys.stdlib_module_names}
    return registry.own_modules(name) | {module for module in bases if module.partition(".")[0] not in not_own}


def _digest(modules: Iterable[str]) -> str | None:
    hashes = _hashes(modules)
    return digest(sorted(loaded for loaded, _ in hashes.values())) if hashes else None


def _hashes(modules: Iterable[str]) -> dict[Path, tuple[str, str]]:
    """The hash of each file as it was imported, and as it is now."""
    hashes = {}
    for module in map(import_module, modules):
        for file in _with_imports(Path(getattr(module, "__file__", None) or "")):
            saved = sha256(file.read_bytes()).hexdigest()
            imported = sys.modules.get(f"{module.__package__ or ''}.{file.stem}".strip(".").removesuffix(".__init__"))
            spec = imported and imported.__spec__
            if spec is None or _FIRST_SEEN.get(file, (None,))[0] is not spec:
                _FIRST_SEEN[file] = spec, saved
            hashes[file] = _FIRST_SEEN[file][1], saved
    return hashes


def _with_imports(file: Path) -> list[Path]:
    """The file, and those beside it that it imports, directly or not."""
    beside = {each.stem: each for each in file.parent.glob("*.py")}
    files = [file] if file.is_file() else []
    for each in files:
        words = re.findall(r"\w+", " ".join(_IMPORT.findall(each.read_text("utf-8", "replace"))))
        files += {beside[word] for word in words if word in beside} - set(files)
    return files
