"""Makes the traces that benchmarks run on, once, in target/bench or $PAGETRACE_BENCH_DIR.

Run alone, it makes those that it is given the names of, or all, and prints their paths.
"""

import json
import os
import random
import shutil
import subprocess
import sys
from pathlib import Path

from peer import ROOT, Pagetrace

FOLDER = Path(os.environ.get("PAGETRACE_BENCH_DIR", ROOT / "target/bench"))
REFERENCES = 22_000_000
NAMES = ["xz", "python", "zipf"]


class Input:
    """A trace as a .pgt file: all of it, or its first `references`."""

    def __init__(self, pagetrace, name, references=REFERENCES):
        self.pagetrace, self.name = pagetrace, name
        references = min(references, REFERENCES)
        stem = name if references == REFERENCES else f"{name}-{references}"
        self.path = made(FOLDER / f"{stem}.pgt", lambda out: make(pagetrace, name, references, out))
        facts = json.loads(pagetrace.run("info", self.path, "--format", "json")[0])
        self.references, self.pages = facts["references"], facts["pages"]

    def for_peer(self):
        """The same trace in the format that libCacheSim reads fastest."""
        path = self.path.with_suffix(".oracle")
        return made(path, lambda out: self.pagetrace.export_for_peer(self.path, out))

    def __str__(self):
        return f"{self.name}: {self.references:,} references to {self.pages:,} pages"


def made(path, maker):
    """Calls `maker` unless `path` exists. Pagetrace writes a file whole or not at all."""
    if not path.exists():
        print(f"making {path}", file=sys.stderr)
        FOLDER.mkdir(parents=True, exist_ok=True)
        maker(path)
    return path


def zipf(pagetrace, pages, references, out):
    shape = ["--pages", pages, "--requests", references, "--exponent", 1]
    pagetrace.run("gen", "zipf", *shape, "-o", out)


def make(pagetrace, name, references, out):
    if name == "zipf":
        zipf(pagetrace, 1_000_000, references, out)
    elif name == "python":
        record(pagetrace, [sys.executable, "-c", "sorted(str(i) for i in range(10**6))"], references, out)
    else:
        draw = random.Random(1)
        words = [draw.randbytes(draw.randint(1, 5)).hex() for _ in range(5000)]
        text = FOLDER / "words.txt"
        text.write_text(" ".join(draw.choices(words, k=100_000)))
        record(pagetrace, ["xz", "-6", "-c", text], references, out)


def record(pagetrace, command, references, out):
    """Keeps the first references of `command`, as Valgrind's lackey sees them."""
    for tool in ["valgrind", command[0]]:
        if not shutil.which(tool):
            sys.exit(f"the benchmarks need {tool} to make their traces")
    lackey = ["valgrind", "--tool=lackey", "--trace-mem=yes", "--log-fd=2", *command]
    convert = ["convert", "-", out, "--from", "lackey", "--limit", str(references)]
    with subprocess.Popen(lackey, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as program:
        try:
            subprocess.run([pagetrace.binary, *convert], stdin=program.stderr, check=True)
        finally:
            # Some programs outlive a closed pipe.
            program.kill()


if __name__ == "__main__":
    command = Pagetrace(os.environ.get("PAGETRACE"))
    for name in sys.argv[1:] or NAMES:
        print(Input(command, name).path)
