"""Runs the benchmarks named, or all: every module of this package that defines `run(args)`."""

from __future__ import annotations

import argparse
import compileall
import importlib
import os
import pkgutil
from pathlib import Path


def main() -> None:
    # Set before NumPy loads, and inherited by every process that a benchmark starts.
    os.environ.update(
        dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"), "1")
    )
    modules = pkgutil.iter_modules([str(Path(__file__).parent)])
    known = [module.name for module in modules if not module.ispkg and not module.name.startswith("_")]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description="Prints each benchmark as Markdown.")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(known)}; all by default")
    parser.add_argument("--quick", action="store_true", help="small sizes and few repeats, to see that it all runs")
    parser.add_argument("--orlib", type=Path, metavar="FOLDER", help="where OR-Library's portfolio files are")
    parser.add_argument("--histories", type=Path, metavar="FOLDER", help="where .csv files of daily prices are")
    parser.add_argument("--scip-lists", type=Path, metavar="FILE", help="where `shares` keeps SCIP's answers")
    parser.add_argument("--first-seed", type=int, default=0, metavar="N", help="of the accounts of `shares`")
    parser.add_argument("--accounts", type=int, metavar="N", help="how many accounts `shares` runs")
    args = parser.parse_args()
    if unknown := sorted(set(args.names) - set(known)):
        parser.error(f"no benchmark is named {', '.join(unknown)}; there are {', '.join(known)}")
    # The peers were compiled when they were installed, and a checkout is not.
    compileall.compile_dir(Path(__file__).parents[1] / "rebal", quiet=1)
    for name in args.names or known:
        module = importlib.import_module(f"benchmarks.{name}")
        print(f"## {name}\n\n{(module.__doc__ or '').strip()}\n", flush=True)
        module.run(args)


if __name__ == "__main__":
    main()
