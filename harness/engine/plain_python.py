"""Whether a user's Python keeps to itself, so that to execute its file anew is as good as a new process."""

import ast
from pathlib import Path

# These remember nothing that changes a result, once the random numbers are seeded and NumPy's errors are reset.
_HARMLESS = frozenset(
    "__future__ abc bisect cmath collections copy csv dataclasses enum functools itertools json math numbers numpy "  # noqa: SIM905
    "operator pathlib plantloop random scipy statistics typing".split()
)
_REACHING_OUT = frozenset(
    ("__builtins__", "__import__", "eval", "exec", "globals", "setattr", "delattr", "vars")
)


def keeps_to_itself(path: Path, seen: set[Path] | None = None) -> bool:
    """It imports only harmless libraries and files beside it that do likewise, and assigns to nothing of theirs."""
    seen = {path} if seen is None else seen
    try:
        nodes = list(ast.walk(ast.parse(path.read_bytes())))
    except (OSError, SyntaxError, ValueError):
        return False
    imported = set()
    for node in (node for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)):
        for alias in node.names:
            top = (alias.name if isinstance(node, ast.Import) else node.module or ".").partition(".")[0]
            if (beside := path.with_name(f"{top}.py")).is_file():
                is_new = beside not in seen
                seen.add(beside)
                if is_new and not keeps_to_itself(beside, seen):
                    return False
            elif top not in _HARMLESS or path.with_name(top).is_dir():
                return False
            imported.add(alias.asname or alias.name.partition(".")[0])
    return not any(_reaches_out(node, imported) for node in nodes)


def _reaches_out(node: ast.AST, imported: set[str]) -> bool:
    if isinstance(node, ast.Name):
        return node.id in _REACHING_OUT
    if not isinstance(node, ast.Attribute | ast.Subscript):
        return False
    is_changed = not isinstance(node.ctx, ast.Load) or getattr(node, "attr", "") == "__dict__"
    while isinstance(node, ast.Attribute | ast.Subscript):
        node = node.value
    return is_changed and isinstance(node, ast.Name) and node.id in imported
