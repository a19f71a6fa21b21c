"""The folders of a table of samples, such as `subject=lyon-P01/task=walk`."""

import re
from collections.abc import Mapping
from urllib.parse import quote

from kinelake.lake.base.errors import InputError
from kinelake.lake.base.locations import Location
from kinelake.lake.store.schema import Table

# Hive's readers take these folder names for null.
_NOT_A_FOLDER = ("", "NULL", "__HIVE_DEFAULT_PARTITION__")
_LONGEST_FOLDER = 240


def folder_for(root: Location, table: Table, partition: Mapping[str, str]) -> str:
    """Where a new file with these values goes, below the table's folder. `delta.partition_of` reads them back.

    No disk alters its name or takes it for another's, so a lake can be copied to any system.
    """
    path = ""
    for column, value in partition.items():
        parent = root / f"{table.name}/{path}"
        name = _folder_name(column, value, re.sub(r"\.$", "%2E", quote(value, safe="")))  # Windows drops a last dot.
        if not root.remote and not _claimed(parent, name):
            name = _folder_name(column, value, "".join(f"%{byte:02X}" for byte in value.encode()))
        path += f"{name}/"
    return path


def _folder_name(column: str, value: str, spelling: str) -> str:
    if value.upper() in _NOT_A_FOLDER or len(spelling) > _LONGEST_FOLDER:
        raise InputError(f"The {column} {value[:60]!r} cannot name a folder of the lake. Give it a short, plain name.")
    return f"{column}={spelling}"


def _claimed(parent: Location, name: str) -> bool:
    """Make the folder, unless another differs from it only by case. Of two workers at once, one sees the other's."""

    def spellings() -> set[str]:
        return {other for other in parent.folders() if other.lower() == name.lower()}

    if not parent.exists() or not (found := spellings()):
        (parent / name).make_folder()
        found = spellings()
    return found == {name}
