"""Imports run one way, and only the references ask a part for its class."""

import ast
import graphlib
import re
import tomllib

from helpers import ROOT

PACKAGE = ROOT / "bsde_cli"
TOP_DOWN = [
    *("cli", "paper", "runs", "api", "report", "storage", "analysis"),
    *(
        "solver.engine",
        "solver.exposure",
        "solver.warm_start",
        "solver.trades_alone",
        "solver.answer",
        "solver.diagnostics",
        "solver.pricing",
        "solver.training",
    ),
    *("solver.planning", "solver.recipes", "solver.methods", "solver.model"),
    *("solver.networks", "solver.simulation"),
    *("reference", "equations", "problem", "inputs", "support"),
]
FILES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
    if path not in (PACKAGE / "__init__.py", PACKAGE / "solver/__init__.py")
}


def imports(module):
    """Those in functions and for type checkers too."""
    for node in ast.walk(ast.parse(FILES[module].read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("bsde_cli"):
            source = node.module.removeprefix("bsde_cli")
            for alias in node.names:
                whole = f"{source}.{alias.name}"[1:]
                yield whole if whole in FILES else source[1:]


def depth(module):
    (found,) = (i for i, layer in enumerate(TOP_DOWN) if f"{module}.".startswith(f"{layer}."))
    return found


def test_a_layer_uses_only_those_under_it():
    upward = [(one, other) for one in FILES for other in imports(one) if depth(other) < depth(one)]
    assert upward == []


def test_no_modules_form_a_circle():
    order = graphlib.TopologicalSorter({module: set(imports(module)) for module in FILES})
    assert len(list(order.static_order())) == len(FILES)


def test_the_solver_never_sees_a_reference():
    used = {other for one in FILES if one.startswith("solver") for other in imports(one)}
    assert [module for module in used if module.startswith("reference")] == []


def test_parts_answer_for_themselves():
    asking = re.compile(r"isinstance\(.*\b(Contract|Market|Financing|DifferentialRates|Barrier)\b")
    found = [name for name, path in FILES.items() if asking.search(path.read_text())]
    assert [name for name in found if not name.startswith("reference")] == []


def test_the_wheel_lists_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {".".join(path.parent.relative_to(ROOT).parts) for path in PACKAGE.rglob("*.py")}
    assert found - set(listed) == set()
