"""docs/limits.md says what the code does."""

import ast
import re
from pathlib import Path
from pkgutil import resolve_name

import mrs_cli

PACKAGE = Path(mrs_cli.__file__).parent
PAGE = (Path(__file__).parents[1] / "docs/limits.md").read_text()
STATED = {name: value for value, name in re.findall(r"\| ([\d,]+) \| `([\w.]+)` \|", PAGE)}


def checked_constants(path):
    """Each constant that this module gives to check_limit, under the module that defines it."""
    tree = ast.parse(path.read_text())
    module = ".".join(path.relative_to(PACKAGE).with_suffix("").parts)
    imported = {
        alias.asname or alias.name: f"{node.module}.{alias.name}".removeprefix("mrs_cli.")
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
    }
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and ast.unparse(node.func).endswith("check_limit"):
            for name in re.findall(r"\b(?:\w+\.)?[A-Z_]{2,}\b", ast.unparse(node.args[1])):
                first, dot, rest = name.partition(".")
                yield imported.get(first, f"{module}.{first}") + dot + rest


def test_each_stated_limit_is_the_codes():
    assert STATED
    assert {name: f"{resolve_name(f'mrs_cli.{name}'):,}" for name in STATED} == STATED


def test_each_checked_limit_is_stated():
    paths = (path for path in PACKAGE.rglob("*.py") if "check_limit" in path.read_text())
    checked = {name for path in paths for name in checked_constants(path)}
    assert {"limits.POINTS", "imaging.image.IMAGE_VOXELS"} <= checked
    assert checked - STATED.keys() == set()
