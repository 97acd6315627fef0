#!/usr/bin/env python3
"""Checks that pagetrace and libCacheSim count the same faults, for the policies whose rules agree.

It prints a Markdown table and every difference, and exits with 1 if there is any.
"""

import argparse
import json
import os
import sys
import tempfile
from pathlib import Path

from inputs import Input
from peer import Pagetrace, Table, peer_replay

# The least size at which the peer follows the rule: below it, a queue of the peer has no room.
LEAST_SIZES = {
    "lru": 1,
    "fifo": 1,
    "clock:initial=0": 1,
    "lfd": 1,
    "sieve": 1,
    "lfu": 1,
    "arc": 1,
    "2q": 4,
    "s3fifo": 20,
}
SMALL_SIZES = [1, 2, 3, 4, 7, 20, 33]
SHARES_OF_PAGES = [0.03, 0.1, 0.3, 0.9]

GENERATED = [
    "zipf --pages 5000 --exponent 0.8",
    "zipf --pages 200 --exponent 1.6",
    "uniform --pages 40",
    "loop --pages 35",
    "phased --pages 60 --phase 500 --shift 15",
]
RECORDED = ["xz", "python"]


def compare(pagetrace, trace, references, scratch):
    """Returns the pages of `trace`, how many counts were compared, and those that differ."""
    start, oracle = scratch / "start.pgt", scratch / "start.oracle"
    pagetrace.run("convert", trace, start, "--limit", references)
    pagetrace.export_for_peer(start, oracle)
    pages = json.loads(pagetrace.run("info", start, "--format", "json")[0])["pages"]
    sizes = sorted({*SMALL_SIZES, *(max(round(pages * share), 1) for share in SHARES_OF_PAGES)})
    fair = [(name, size) for name, least in LEAST_SIZES.items() for size in sizes if size >= least]
    # One size alone and many sizes together take different kernels.
    together, _ = pagetrace.replay(start, LEAST_SIZES, sizes)
    alone = {size: pagetrace.replay(start, LEAST_SIZES, [size])[0] for size in sizes}
    differences = []
    for policy, size in fair:
        theirs, _ = peer_replay(oracle, policy, size)
        for ours in {together[policy, size], alone[size][policy, size]} - {theirs}:
            differences.append(f"{policy} at {size}: {ours:.0f} faults, but the peer has {theirs}")
    return pages, len(fair), differences


def own_traces(pagetrace, references, scratch):
    """Yields the name and the path of each trace that is checked when none is given."""
    for recipe in GENERATED:
        pagetrace.run("gen", *recipe.split(), "-o", scratch / "generated.pgt")
        yield recipe, scratch / "generated.pgt"
    for name in RECORDED:
        yield name, Input(pagetrace, name, references).path


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("traces", nargs="*", type=Path, help="default: generated and recorded ones")
    parser.add_argument("--references", type=int, default=2_000_000, help="use only so many")
    options = parser.parse_args()

    pagetrace = Pagetrace(os.environ.get("PAGETRACE"))
    table = Table("Faults beside libCacheSim", ["trace", "pages", "counts", "differences"])
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        given = [(path.name, path) for path in options.traces]
        for name, trace in given or own_traces(pagetrace, options.references, scratch):
            pages, counts, differences = compare(pagetrace, trace, options.references, scratch)
            table.row(name, f"{pages:,}", counts, len(differences), is_met=not differences)
            for difference in differences:
                print(f"{name}: {difference}", file=sys.stderr)
    sys.exit(table.has_miss)


if __name__ == "__main__":
    main()
