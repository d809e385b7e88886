"""The parts of `agent/` import one way, in the order of docs/architecture.md."""

import ast
from pathlib import Path

AGENT = Path(__file__).parents[2] / "agent"
ORDER = [
    *("sensors", "features", "streams", "battery", "outputs", "node", "policy", "planning", "accounting"),
    *("sensing", "answering", "records", "watching", "situation", "loop"),
]


def test_each_part_imports_only_those_before_it():
    wrong = set()
    for rank, part in enumerate(ORDER):
        paths = [*(AGENT / part).rglob("*.py"), *AGENT.glob(f"{part}.py")]
        assert paths, part
        for path in paths:
            for node in ast.walk(ast.parse(path.read_text("utf-8"))):
                if isinstance(node, ast.ImportFrom):
                    names = [f"{node.module}.{alias.name}".split(".") for alias in node.names]
                    imported = {name[2] for name in names if name[:2] == ["maoi", "agent"]}
                    wrong |= {
                        f"{path.relative_to(AGENT)} imports {each}"
                        for each in imported - {*ORDER[: rank + 1]}
                    }
    assert not wrong
