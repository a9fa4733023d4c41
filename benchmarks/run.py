"""Runs the benchmarks, all or those named, and prints their tables. With --write, it puts them into the docs.

--brief takes the fewest rounds and the smallest sizes that still show that each benchmark works.
"""

import argparse
import os
import re
import tempfile
from contextlib import chdir
from importlib import import_module
from pathlib import Path

from timing import Row, shown

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for the peers as for the plantloop command
PAGE = Path(__file__).resolve().parent.parent / "docs/benchmarks.md"
PEERS = (
    "loop",
    "own_c",
    "exchange",
    "judging",
    "psa_cycle",
    "library_step",
    "mpc_step",
    "sl_mpc",
    "nonlinear_mpc",
    "start_up",
    "long_run",
    "short_runs",
    "sweep",
    "valve_lateness",
    "plc_lateness",
)
HEADS = {
    "peers": ["Work", "Plantloop", "Peer", "Its figure", "Peer ÷ Plantloop", "Floor", "Goal"],
    "growth": ["Ten times the", "Time", "", "Grows by", "Peak memory", "", "Grows by"],
    "solvers": ["States", "Horizon", "DAQP", "OSQP, sparse", "OSQP, condensed", "CDAL"],
}


def cells(row: Row) -> list[str]:
    ratio = row.theirs / row.ours
    targets = [
        "" if least is None else f"{least:g}" + " (missed)" * (ratio < least)
        for least in (row.floor, row.goal)
    ]
    return [
        row.work,
        shown(row.ours, row.unit),
        row.peer,
        shown(row.theirs, row.unit),
        f"{ratio:.3g}",
        *targets,
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join([*PEERS, "growth", "solvers"]))
    parser.add_argument("--write", action="store_true")
    parser.add_argument("--brief", action="store_true")
    options = parser.parse_args()
    if options.write and (options.names or options.brief):
        parser.error("the docs get the figures of one whole run")
    tables = {key: [f"| {' | '.join(head)} |", "|---" * len(head) + "|"] for key, head in HEADS.items()}
    for name in options.names or [*PEERS, "growth", "solvers"]:
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            for row in import_module(name).rows(is_brief=options.brief):
                line = f"| {' | '.join(cells(row) if name in PEERS else row)} |"
                tables["peers" if name in PEERS else name].append(line)
                print(line, flush=True)
    if options.write:
        text = PAGE.read_text()
        for key, lines in tables.items():
            text = re.sub(rf"(?<=<!-- {key} -->\n)(\|.*\n)*", "".join(f"{line}\n" for line in lines), text)
        PAGE.write_text(text)


if __name__ == "__main__":
    main()
