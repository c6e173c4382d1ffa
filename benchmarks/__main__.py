import argparse
import importlib
import os
import platform
from importlib.metadata import version

SECTIONS = (
    "derivation",
    "solving",
    "waiting",
    "master",
    "simulation",
    "culture",
    "explorer",
    "species",
    "growth",
    "accuracy",
    "audit",
    "fits",
    "coverage",
)


def main():
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks", description="Prints Markdown tables."
    )
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; default: all")
    parser.add_argument("--compartor", help="a checkout of Compartor 1.2, with its notebooks")
    parser.add_argument("--compartor-python", help="a Python that can import that checkout")
    audit = parser.add_argument_group("audit; --share, --only and --jobs serve coverage too")
    audit.add_argument("--share", type=float, default=1.0, help="of each family's models")
    audit.add_argument("--first-seed", type=int, default=0, help="another gives other models")
    audit.add_argument("--only", nargs="+", help="families, or models such as mutants/3")
    audit.add_argument("--seconds", type=float, default=2.0, help="CPU time for each result")
    audit.add_argument("--jobs", type=int, default=1, help="processes")
    audit.add_argument("--verbose", action="store_true", help="list refusals and near misses too")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"unknown section {unknown.pop()}")
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "sympy"))
    machine = f"{os.cpu_count()} cores, {platform.machine()}"
    print(f"{machine}, Python {platform.python_version()}, {libraries}")
    for name in options.sections or SECTIONS:
        print(f"\n## {name}\n", flush=True)
        importlib.import_module(f"benchmarks.{name}").run(options)


if __name__ == "__main__":
    main()
