"""The programs that `make go-tools` builds from the modules in tests/support/go/."""

from tests.support.processes import ROOT, require


def go_tool(name):
    return require(str(ROOT / ".cache" / "bin" / name), "run `make go-tools`, which needs Go")
