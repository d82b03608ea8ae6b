import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import ccpstats

PACKAGE = Path(ccpstats.__file__).parent
SMALL = ["version", "tuning", "arrays", "errors", "limits", "intervals", "progress", "threads"]
SMALL += ["frames", "quantities"]
STATISTICS = ["engines", "inference", "model", "invariance", "structural", "search", "settings"]
STATISTICS += ["explain", "analysis", "panel"]
FRONT = ["results", "options", "api", "workers", "groups", "origins", "monitoring", "simulation"]
FRONT += ["datasets", "cli", "__main__"]
ORDER = [*SMALL, "time", "formula", "io", *STATISTICS, "report", *FRONT]
BARRED = {"structural": ["invariance"], "report": [*STATISTICS, "io"]}


def imports():
    """Each module's imports from the package, late ones and those for typing included."""
    paths = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path
        for path in PACKAGE.rglob("*.py")
    }
    paths = {name.removesuffix(".__init__"): path for name, path in paths.items()}
    found = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                found[name] |= {alias.name for alias in node.names} & paths.keys()
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0
                for alias in node.names:
                    module = f"{node.module}.{alias.name}"
                    found[name] |= {module if module in paths else node.module} & paths.keys()
    return found


def test_each_folder_imports_only_from_those_above_it():
    for module, imported in imports().items():
        if module != "ccpstats":
            folder = module.split(".")[1]
            allowed = set(ORDER[: ORDER.index(folder) + 1]) - set(BARRED.get(folder, []))
            assert {name.partition(".")[2].split(".")[0] for name in imported} <= allowed, module


def test_no_modules_import_each_other_in_a_circle():
    graph = imports()
    assert set(TopologicalSorter(graph).static_order()) == set(graph)


def test_the_bibliography_has_each_source_that_a_module_cites():
    bibliography = (Path(__file__).parents[1] / "docs/references.md").read_text(encoding="utf-8")
    entries = set(re.findall(r"^- (.+? \(\d{4}\))", bibliography, re.MULTILINE))
    cited = set()
    for path in PACKAGE.rglob("*.py"):
        docstring = ast.get_docstring(ast.parse(path.read_text(encoding="utf-8")))
        lines = docstring.partition("References\n----------\n")[2].splitlines()
        cited |= {line.partition(")")[0] + ")" for line in lines}
    assert len(cited) > 40 and cited <= entries
