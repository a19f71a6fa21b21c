import ast
import subprocess
import sys
import tomllib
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


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def loaded_by(code):
    script = f"{code}\nimport sys; print(*sys.modules)"
    return set(
        subprocess.run([sys.executable, "-c", script], check=True, capture_output=True, text=True).stdout.split()
    )


@pytest.mark.parametrize("folder", FORBIDDEN)
def test_imports_point_one_way(folder):
    found = [(path.relative_to(ROOT), name) for path in (ROOT / folder).rglob("*.py") for name in imports(path)]
    assert found
    forbidden = tuple(f"{name}." for name in FORBIDDEN[folder])
    inner = tuple(f"{package}." for package in FOLDERS.values())
    assert [(path, name) for path, name in found if f"{name}.".startswith(forbidden)] == []
    assert [(path, name) for path, name in found if name.startswith("kinelake") and not name.startswith(inner)] == []


def test_the_lake_and_the_statistics_load_no_torch_or_ray_even_indirectly():
    paths = [path for folder in ("lake", "models/analysis") for path in (ROOT / folder).rglob("[!_]*.py")]
    modules = ["kinelake." + ".".join(path.relative_to(ROOT).with_suffix("").parts) for path in paths]
    loaded = loaded_by(f"import {', '.join(modules)}, kinelake.models.registry, kinelake.dashboards.html.report")
    assert "kinelake.models.analysis.pooling" in loaded
    assert not loaded & {"torch", "ray"}


def test_help_and_small_queries_load_nothing_heavy():
    assert not loaded_by("import kinelake.cli") & {"numpy", "duckdb", "rich", "pydantic"}
    assert not loaded_by("import kinelake.cli.queries") & {"numpy", "polars", "pyarrow", "pandas"}


def test_every_package_is_listed_for_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {
        ".".join([package, *path.parent.relative_to(ROOT / folder).parts])
        for folder, package in (FOLDERS | {"src/kinelake": "kinelake"}).items()
        for path in (ROOT / folder).rglob("*.py")
    }
    assert set(listed) == found
