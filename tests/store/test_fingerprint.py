import ast
from pathlib import Path

import pytest

from chainwright.inputs.plan import Source
from chainwright.locations import PACKAGE
from chainwright.store import fingerprint
from chainwright.store.fingerprint import canonical, digest, source_files


def test_key_order_does_not_matter_and_values_do():
    assert canonical({"a": 1, "b": {"c": 2, "d": 3}}) == canonical({"b": {"d": 3, "c": 2}, "a": 1})
    assert canonical([1, 2]) != canonical([2, 1])
    assert canonical({"a": Path("x")}) != canonical({"a": Path("y")})
    assert canonical(Source("x", "one")) != canonical(Source("x", "two"))
    assert digest("ab", "c") != digest("a", "bc")


def test_the_import_scan_finds_what_python_s_parser_does():
    for path in PACKAGE.rglob("*.py"):
        expected = set()
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import, which reruns would not follow"
                expected |= {f"{node.module}.{alias.name}" for alias in node.names} | {node.module}
            elif isinstance(node, ast.Import):
                expected |= {alias.name for alias in node.names}
        ours = {name.removeprefix("chainwright.") for name in expected if name.startswith("chainwright.")}
        assert ours <= set(fingerprint._imports(path)), path


@pytest.mark.parametrize("module", ["campaign.stages.prepare", "workflow.jobs.sampling"])
def test_sampling_depends_on_the_engines_and_not_on_plotting(module):
    packages = {path.relative_to(PACKAGE).parts[0] for path in source_files(module)}
    assert "engines" in packages
    assert "analysis" not in packages
