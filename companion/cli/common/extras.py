"""The optional parts of the installation, and the check for them before any work."""

from importlib.util import find_spec

from companion.errors import InputError

EXTRA_OF_MODULE = {
    "scipy": "ground",
    "cvxpy": "ground",
    "clarabel": "ground",
    "matplotlib": "ground",
    "pyulog": "ground",
    "nicegui": "ui",
}


def require(*modules: str) -> None:
    missing = [name for name in modules if find_spec(name) is None]
    if missing:
        raise InputError(install_advice(*missing))


def install_advice(*modules: str) -> str:
    extras = ",".join(sorted({EXTRA_OF_MODULE[name] for name in modules}))
    return f"this needs {', '.join(modules)}. In the project's folder, run: pip install '.[{extras}]'"
