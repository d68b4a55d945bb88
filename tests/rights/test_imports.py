import subprocess
import sys

EACH_MODULE_FIRST = """
import importlib, pathlib, sys
import rights

root = pathlib.Path(rights.__file__).parents[1]
for path in sorted(root.glob("rights/**/*.py")):
    for name in [name for name in sys.modules if name.partition(".")[0] == "rights"]:
        del sys.modules[name]
    importlib.import_module(".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__"))
"""


def test_any_module_can_be_the_first_to_be_imported():
    """Commands import only what they use, so a cycle would break one of them and no test that shares a process."""
    done = subprocess.run([sys.executable, "-c", EACH_MODULE_FIRST], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
