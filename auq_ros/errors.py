"""How the package says that something is wrong: a stable code and a sentence with the remedy."""

import importlib
from dataclasses import dataclass
from types import ModuleType

_PIP_NAMES = {"pinocchio": "pin"}


class AuqError(Exception):
    """A refusal. Programs match on `code`; people read `message`."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)  # both, so that it survives pickling between processes
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return self.message


@dataclass(frozen=True)
class Notice:
    """A warning that travels with a result."""

    code: str
    message: str


def require(module: str, feature: str) -> ModuleType:
    """Import an optional module, or say what `feature` is missing and how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise AuqError(
            "missing_package",
            f"{feature} needs the Python package {package}, which could not be imported "
            f"({error}). Install it with: pip install {_PIP_NAMES.get(package, package)}",
        ) from error
