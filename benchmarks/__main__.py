import argparse
import importlib
import os
import platform
from importlib.metadata import version

SECTIONS = (
    "derivation",
    "solving",
    "waiting",
    "simulation",
    "culture",
    "explorer",
    "species",
    "growth",
    "accuracy",
    "auto",
    "fits",
)


def main():
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks", description="Prints Markdown tables."
    )
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; default: all")
    parser.add_argument("--compartor", help="a checkout of Compartor 1.2, with its notebooks")
    parser.add_argument("--compartor-python", help="a Python that can import that checkout")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"unknown section {unknown.pop()}")
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "sympy"))
    machine = f"{os.cpu_count()} cores, {platform.machine()}"
    print(f"{machine}, Python {platform.python_version()}, {libraries}")
    for name in options.sections or SECTIONS:
        print(f"\n## {name}\n", flush=True)
        importlib.import_module(f"benchmarks.{name}").run(options)


main()
