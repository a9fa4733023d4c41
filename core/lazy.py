"""Package attributes that are imported on first use, so that `import plantloop` costs pytest nothing."""

from collections.abc import Callable, Mapping
from importlib import import_module


def lazy_attributes(package: str, modules: Mapping[str, tuple[str, ...]]) -> Callable[[str], object]:
    """A module's `__getattr__`, for these names in these of its submodules."""

    def attribute(name: str) -> object:
        for module, names in modules.items():
            if name in names:
                return getattr(import_module(f"{package}.{module}"), name)
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return attribute
