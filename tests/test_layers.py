"""Imports run one way, so the solver can see no spec, reader or reference."""

import ast
import graphlib
import re
import tomllib

from helpers import ROOT

PACKAGE = ROOT / "bsde_cli"
TOP_DOWN = [
    *("cli", "paper", "runs", "api", "report", "storage", "analysis", "job"),
    *("reference", "equations", "resolve", "spec", "inputs"),
    *("solver.engine", "solver.exposure", "solver.warm_start", "solver.trades_alone"),
    *("solver.answer", "solver.diagnostics", "solver.pricing", "solver.training"),
    *("solver.planning", "solver.recipes", "solver.methods", "solver.model"),
    *("solver.networks", "solver.simulation"),
    *("fbsde", "units", "support"),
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


def test_neither_a_reference_nor_a_resolution_sees_the_solver():
    between = (one for one in FILES if depth("job") < depth(one) < depth("solver.engine"))
    assert [e for one in between for e in imports(one) if e.startswith("solver")] == []


def test_no_private_module_of_a_library_is_imported():
    private = re.compile(r"^\s*(from|import) [\w.]*\._[a-z]", re.MULTILINE)
    assert [name for name, path in FILES.items() if private.search(path.read_text())] == []


def test_a_spec_opens_no_file():
    opening = re.compile(r"\b(read_\w+|Source|VolatilityFile)\(")
    assert [e for e in FILES if e.startswith("spec") and opening.search(FILES[e].read_text())] == []


def test_the_wheel_lists_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {".".join(path.parent.relative_to(ROOT).parts) for path in PACKAGE.rglob("*.py")}
    assert found - set(listed) == set()
