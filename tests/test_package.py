"""The package as it is shipped, and the rules of its layout."""

import ast
import shutil
import subprocess
import sys
import zipfile
from collections import defaultdict
from pathlib import Path

import pytest

import tailsweep as ts

ROOT = Path(__file__).parents[1]
FOLDERS = ["tailsweep", "estimators", "pipelines", "cluster"]
NUMERICAL = ["arch", "numba", "numpy", "pyvinecopulib", "scipy", "sklearn"]
FOR_CHILD_PROCESSES = ["cloudpickle", "psutil"]
LAYERS = ["points", "numerics", "laws", "fitting", "models", "measures", "methods"]
LAYERS += ["triangles", "diagnostics"]  # last, so that no estimator can lean on them


def test_the_wheel_holds_every_file(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__")
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=ignore)
    expected = {
        ("tailsweep" / path.relative_to(tmp_path))
        .as_posix()
        .replace("tailsweep/tailsweep", "tailsweep")
        for path in tmp_path.rglob("*")
        if path.is_file()
    }
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation"]
    subprocess.run(build, cwd=tmp_path, check=True, capture_output=True)
    names = zipfile.ZipFile(next(tmp_path.glob("dist/*.whl"))).namelist()
    assert {name for name in names if ".dist-info" not in name} == expected


def imports_of(path):
    package = ("tailsweep", *path.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            above = package[: len(package) + 1 - node.level] if node.level else ()
            yield *above, *(node.module or "").split(".")


@pytest.mark.parametrize("folder", ["estimators", "cluster"])
def test_imports_run_one_way(folder):
    for path in (ROOT / folder).rglob("*.py"):
        layer = path.relative_to(ROOT).parts[1]
        for name in imports_of(path):
            if name[0] == "tailsweep":
                assert name[1] in (folder, ""), path
                if layer in LAYERS and name[2] in LAYERS:
                    assert LAYERS.index(name[2]) <= LAYERS.index(layer), path
            elif folder == "estimators":
                assert name[0] in {*NUMERICAL, *FOR_CHILD_PROCESSES, *sys.stdlib_module_names}, path


def test_every_public_name_resolves():
    assert all(getattr(ts, name) for name in dir(ts))
    assert set(ts.__all__) <= set(dir(ts))


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for path in (path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ClassDef):
                homes[node.name.lstrip("_")].append(str(path.relative_to(ROOT)))
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}
