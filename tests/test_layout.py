"""The folders show the pipeline, and imports keep to it.

An import counts wherever it stands: in a function, under TYPE_CHECKING, or as a string that names a module.
"""

import ast
import re
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

from temquant._machines.equations import MACHINES

PYTHON = Path(__file__).resolve().parents[1] / "python"
STAGES = ["_encode", "_quantize", "_decode", "_bitstream"]
LAYERS = [
    "_version", "_bindings", "errors", "equations", "_core", "_dsp", "_machines", *STAGES, "_api", "files", "_tune",
    "_batch", "studies", "__init__", "blocks", "cli", "__main__",
]  # fmt: skip
"""Each imports only from those before it. Of the commands, only `demo` uses the blocks."""
SEALED = [*STAGES, "_tune", "_batch"]
"""Used through their packages. `_core`, `_dsp` and `_machines` are toolboxes, whose modules are imported directly."""
BETWEEN_STAGES = {("_decode", "_quantize"), ("_bitstream", "_quantize")}
"""Decoding and packing ask what a codeword means."""

FILES = {
    ".".join(path.relative_to(PYTHON).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted(PYTHON.rglob("*.py"))
}


def layer(module):
    if module == "temquant._machines.equations":  # settings are checked by them
        return "equations"
    return "blocks" if module.startswith("gnuradio") else [*module.split("."), "__init__"][1]


def home(package, name):
    """The module that `from package import name` takes. What a package exports hides a module of that name."""
    inner = f"{package}.{name}"
    exports = FILES[package].read_text().partition("__all__")[2] if package in FILES else ""
    return inner if inner in FILES and f'"{name}"' not in exports else package


def imports(source):
    """The dotted names that a module's source imports, or may."""
    tree, found = ast.parse(source), set()
    strings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Constant) and type(node.value) is str}
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "a relative import"
            found |= {home(node.module, alias.name) for alias in node.names}
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(("import_module", "__import__")):
            if isinstance(node.args[0], ast.Constant):
                found.add(node.args[0].value)
        elif isinstance(node, ast.JoinedStr) and isinstance(node.values[0], ast.Constant):
            # f"temquant.cli.{name}": any string of the module may complete it
            found |= {node.values[0].value + text for text in strings if text} & FILES.keys()
    return found | {text for text in strings if "." in text and text in FILES and text != "gnuradio.temquant"}


IMPORTS = {module: imports(path.read_text()) - {module} for module, path in FILES.items()}
EDGES = [(module, other) for module, others in IMPORTS.items() for other in sorted(others) if other in FILES]


@pytest.mark.parametrize(
    "source",
    [
        "def f():\n    import temquant.cli.info",
        "if TYPE_CHECKING:\n    from temquant.cli.info import run",
        "from temquant.cli import info",
        "TABLE = {'a': 'temquant.cli.info'}",
        "NAMES = ['info']\nimport_module(f'temquant.cli.{NAMES[0]}')",
    ],
)
def test_hidden_imports_are_seen(source):
    assert imports(source) == {"temquant.cli.info"}


def test_the_package_itself_holds_few_modules():
    assert len(list((PYTHON / "temquant").glob("*.py"))) <= 8


def test_imports_point_one_way():
    assert [(a, b) for a, b in EDGES if LAYERS.index(layer(b)) > LAYERS.index(layer(a))] == []


def test_the_stages_know_each_other_only_through_the_core():
    pairs = {(layer(a), layer(b)) for a, b in EDGES if layer(a) != layer(b)}
    assert {pair for pair in pairs if set(pair) <= set(STAGES)} <= BETWEEN_STAGES


def test_a_stage_is_used_through_its_package():
    assert [(a, b) for a, b in EDGES if layer(a) != layer(b) in SEALED and b.count(".") > 1] == []


def test_there_is_no_circle():
    graph = {module: others & FILES.keys() for module, others in IMPORTS.items()}
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        pytest.fail(" <- ".join(error.args[1]))


def test_only_blocks_and_commands_import_gnuradio():
    users = {module for module, others in IMPORTS.items() if any(re.match(r"(gnuradio|pmt)\b", o) for o in others)}
    assert {layer(module) for module in users} == {"blocks", "cli"}


def test_the_codec_loads_where_gnuradio_cannot():
    program = (
        "import sys; sys.modules.update(gnuradio=None, pmt=None)\n"
        "from temquant import *; from temquant.files import *; import temquant._batch, temquant.cli.encode"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def nodes_outside_the_machines():
    for module, path in FILES.items():
        if not module.startswith("temquant._machines"):
            yield from ((module, node) for node in ast.walk(ast.parse(path.read_text())))


def test_only_the_machines_know_their_names_and_how_a_threshold_becomes_a_charge():
    def knows(node):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult | ast.Div):
            return any(getattr(side, "attr", getattr(side, "id", "")) == "kappa" for side in (node.left, node.right))
        return getattr(node, "attr", "") == "swing" or (isinstance(node, ast.Constant) and node.value in MACHINES)

    assert [(module, node.lineno) for module, node in nodes_outside_the_machines() if knows(node)] == []


def test_no_private_name_of_argparse_is_used():
    paths = [*FILES.values(), *(PYTHON.parent / "tools").glob("*.py")]
    assert [path.name for path in paths if re.search(r"\b(argparse|parser|group)\._[A-Za-z]", path.read_text())] == []


def test_a_name_means_one_class():
    names = [name for path in FILES.values() for name in re.findall(r"^class _?(\w+)", path.read_text(), re.MULTILINE)]
    assert len(names) > 100
    assert sorted({name for name in names if names.count(name) > 1}) == []
