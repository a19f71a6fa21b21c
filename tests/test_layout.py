import ast
import subprocess
import sys
import tomllib
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
FOLDERS = {name: f"kinelake.{name}" for name in ("lake", "models", "pipelines", "dashboards")}
ENGINES = ("ray", "dask", "distributed", "prefect")
FORBIDDEN = {
    "lake": ("kinelake.models", "kinelake.pipelines", "kinelake.dashboards", "torch", *ENGINES),
    "models": ("kinelake.pipelines", "kinelake.dashboards", "kinelake.lake.store.snapshot", "deltalake", *ENGINES),
    "models/analysis": ("torch",),
    "pipelines": ("kinelake.dashboards",),
    "dashboards": ("kinelake.pipelines", "torch", *ENGINES),
}
# Each part of `lake` may import those before it, and none beside it.
LAKE_ORDER = [
    "base",
    "recording",
    "capture",
    "signals",
    "formats",
    "quality",
    "sites assembly",
    "splits store simulator",
    "cohorts",
]
MODULES = {
    ".".join([package, *path.relative_to(ROOT / folder).with_suffix("").parts]).removesuffix(".__init__"): path
    for folder, package in (FOLDERS | {"src/kinelake": "kinelake"}).items()
    for path in (ROOT / folder).rglob("*.py")
}


def imports(path):
    return imported(ast.parse(path.read_text(encoding="utf-8")))


def imported(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{ast.unparse(node)} is relative"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def own_imports(module):
    """The project's modules that one imports, inside functions and for type checkers too."""
    return {name if name in MODULES else name.rpartition(".")[0] for name in imports(MODULES[module])} & MODULES.keys()


def loaded_by(code):
    script = f"{code}\nimport sys; print(*sys.modules)"
    return set(
        subprocess.run([sys.executable, "-c", script], check=True, capture_output=True, text=True).stdout.split()
    )


@pytest.mark.parametrize("folder", FORBIDDEN)
def test_imports_point_one_way(folder):
    found = [(path.relative_to(ROOT), name) for path in (ROOT / folder).rglob("*.py") for name in imports(path)]
    assert found
    # The Estimate page is the one page that runs a job.
    found = [(path, name) for path, name in found if not (path.match("app/estimate.py") and ".pipelines." in name)]
    forbidden = tuple(f"{name}." for name in FORBIDDEN[folder])
    inner = tuple(f"{package}." for package in FOLDERS.values())
    assert [(path, name) for path, name in found if f"{name}.".startswith(forbidden)] == []
    assert [(path, name) for path, name in found if name.startswith("kinelake") and not name.startswith(inner)] == []


def test_imports_inside_the_lake_point_one_way():
    rank = {part: place for place, parts in enumerate(LAKE_ORDER) for part in parts.split()}
    parts = {module: module.split(".")[2] for module in MODULES if module.startswith("kinelake.lake.")}
    wrong = [
        (module, other)
        for module, part in parts.items()
        for other in own_imports(module)
        if parts[other] != part and rank[parts[other]] >= rank[part]
    ]
    assert wrong == []


def test_only_the_statistics_import_the_statistics():
    models = {module for module in MODULES if module.startswith("kinelake.models.")}
    statistics = {module for module in models if module.startswith("kinelake.models.analysis")}
    assert [module for module in models - statistics if own_imports(module) & statistics] == []


def test_the_command_line_calls_only_the_api():
    inner = tuple(f"{package}." for package in FOLDERS.values())
    found = []
    for path in (ROOT / "src/kinelake/cli").glob("*.py"):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        tree.body = [node for node in tree.body if not ast.unparse(node).startswith("if TYPE_CHECKING")]
        found += [(path.name, name) for name in imported(tree)]
    assert ("jobs.py", "kinelake") in found
    assert [(file, name) for file, name in found if f"{name}.".startswith(inner)] == []


def test_no_imports_form_a_cycle():
    ordered = TopologicalSorter({module: own_imports(module) - {module} for module in MODULES}).static_order()
    assert set(ordered) == MODULES.keys()


def test_no_class_name_is_defined_twice():
    names = Counter(
        node.name
        for path in MODULES.values()
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_the_lake_and_the_statistics_load_no_torch_or_ray_even_indirectly():
    paths = [path for folder in ("lake", "models/analysis") for path in (ROOT / folder).rglob("[!_]*.py")]
    modules = ["kinelake." + ".".join(path.relative_to(ROOT).with_suffix("").parts) for path in paths]
    loaded = loaded_by(f"import {', '.join(modules)}, kinelake.models.registry, kinelake.dashboards.html.report")
    assert "kinelake.models.analysis.pooling" in loaded
    assert not loaded & {"torch", "ray"}


def test_help_and_small_queries_load_nothing_heavy():
    assert not loaded_by("import kinelake.cli") & {"numpy", "duckdb", "rich", "pydantic"}
    assert not loaded_by("import kinelake.cli.queries, kinelake._queries, kinelake.lake.store.snapshot") & {
        "numpy",
        "polars",
        "pyarrow",
        "pandas",
    }


def test_every_package_is_listed_for_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert set(listed) == {
        module if path.stem == "__init__" else module.rpartition(".")[0] for module, path in MODULES.items()
    }
