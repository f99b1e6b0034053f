"""Run the benchmarks named on the command line, or all of them, and print a Markdown table."""

import importlib
import os
import pkgutil
import sys

import benchmarks

PREFIX = "bench_"
VERDICTS = {True: "yes", False: "**no**", None: ""}


def main(names):
    os.environ.setdefault("INDEXRULE_JIT", "always")  # so that a small warm-up call compiles
    modules = pkgutil.iter_modules(benchmarks.__path__)
    known = [module.name.removeprefix(PREFIX) for module in modules if PREFIX in module.name]
    if unknown := set(names) - set(known):
        sys.exit(f"no benchmark {', '.join(unknown)}; choose from {', '.join(known)}")
    print("| Benchmark | Measured | Target | Met |\n|---|---|---|---|")
    for name in names or known:
        for row in importlib.import_module(f"benchmarks.{PREFIX}{name}").run():
            print(f"| {row.what} | {row.measured} | {row.target} | {VERDICTS[row.met]} |")
            sys.stdout.flush()


if __name__ == "__main__":
    main(sys.argv[1:])
