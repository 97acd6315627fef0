#!/usr/bin/env python3
"""Measures a trap under each backend, beside a bare round trip through the same mechanism.

    python3 benches/trap.py [mprotect] [uffd]

Both figures are the walk's own time for each touch, and include closing the pages again.
"""

import itertools
import json
import os
import statistics
import subprocess
import sys

from inputs import FOLDER
from peer import Pagetrace, Table, machine
from workloads import compiled

PAGES, ROUNDS, REPEATS = 4096, 8, 11
MOST = 1.5


def main():
    pagetrace = Pagetrace(os.environ.get("PAGETRACE"))
    walk, trace = compiled("trap"), FOLDER / "trap.pgt"
    everywhere = os.sched_getaffinity(0)
    processors = {"one": {min(everywhere)}, "any": everywhere}
    columns = ["backend", "processors", "access", "bare, us", "recorded, us", "ratio", "target"]
    table = Table(f"Trap cost on {machine()}", columns)
    backends = sys.argv[1:] or ["mprotect", "uffd"]
    for backend, allowed, access in itertools.product(backends, processors, ["write", "read"]):
        os.sched_setaffinity(0, processors[allowed])
        record = ["record", "--backend", backend, "--window", PAGES // 2, "-o", trace, "--"]
        shape = [access, str(PAGES), str(ROUNDS)]
        bare, recorded = [], []
        for _ in range(REPEATS):
            bare.append(float(subprocess.check_output([walk, backend, *shape])))
            recorded.append(float(pagetrace.run(*record, walk, "plain", *shape)[0]))
        facts = json.loads(pagetrace.run("info", trace, "--format", "json")[0])
        if facts["references"] < PAGES * ROUNDS:
            sys.exit("some touches did not trap")
        bare, recorded = statistics.median(bare), statistics.median(recorded)
        cells = [backend, allowed, access, f"{bare:.1f}", f"{recorded:.1f}", f"{recorded / bare:.2f}x"]
        table.row(*cells, target=f"at most {MOST}x", is_met=recorded <= MOST * bare)
    return table.has_miss


if __name__ == "__main__":
    sys.exit(main())
