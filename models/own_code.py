"""The source of a user's own method. It can be edited at any time: in a notebook, during a run, or after one."""

import re
import sys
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
    hashes = _hashes(name)
    return digest(sorted(loaded for loaded, _ in hashes.values())) if hashes else None


def require_current(name: str) -> None:
    """Else the old code's results would be stored as the new code's."""
    for file, (loaded, saved) in _hashes(name).items():
        if loaded != saved:
            raise UsageError(
                f"{file} has been edited since Python imported it, so {name} would run its old code. Restart Python, "
                "or reload that module and those that import it."
            )


def _hashes(name: str) -> dict[Path, tuple[str, str]]:
    """The hash of each file as it was imported, and as it is now."""
    hashes = {}
    for module in map(import_module, registry.own_modules(name)):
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
