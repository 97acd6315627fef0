"""Attaches at --slowdown 1.1 to a redis that holds 2 GiB, of which a known part is being read.

    python3 benches/attach_redis.py [BINARY]

Throughput is the server's own count. A machine's speed drifts by as much as is being measured, so
several recordings alternate with the same load alone, and the means of the two are compared.
"""

import csv
import io
import mmap
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from statistics import mean

from peer import Pagetrace, Table, machine

# A value and its header fill one of the allocator's size classes, which is whole pages.
VALUE_CLASS, VALUE = 12 << 10, (12 << 10) - 32
KEYS, HOT_KEYS = (2 << 30) // VALUE_CLASS, (512 << 20) // VALUE_CLASS
ROUNDS, SECONDS, WINDOW = 5, 40, "15s"
MIB = 1 << 20


@contextmanager
def running(*command, folder):
    process = subprocess.Popen(list(map(str, command)), cwd=folder, stdout=subprocess.DEVNULL)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


class Redis:
    def __init__(self, port):
        self.client = ["redis-cli", "-p", str(port)]
        for _ in range(100):
            if b"PONG" in subprocess.run([*self.client, "ping"], capture_output=True).stdout:
                return
            time.sleep(0.1)
        sys.exit("redis-server did not start")

    def fill(self):
        lines = "".join(f"setrange key:{key:012} {VALUE - 1} x\r\n" for key in range(KEYS))
        subprocess.run([*self.client, "--pipe"], input=lines.encode(), check=True, capture_output=True)

    def figure(self, name):
        lines = subprocess.check_output([*self.client, "info"], text=True).splitlines()
        return next(int(line.split(":")[1]) for line in lines if line.startswith(f"{name}:"))

    def throughput(self, during):
        hits, start = self.figure("keyspace_hits"), time.monotonic()
        during()
        return (self.figure("keyspace_hits") - hits) / (time.monotonic() - start)


def working_set(pagetrace, trace):
    output = pagetrace.run("ws", trace, "--windows", WINDOW, "--format", "csv")[0]
    return float(next(csv.DictReader(io.StringIO(output)))["max"]) * mmap.PAGESIZE


def spread(rates):
    return f"{mean(rates):,.0f} ({min(rates):,.0f} to {max(rates):,.0f})"


def main():
    pagetrace, port = Pagetrace(*sys.argv[1:2]), free_port()
    serve = ["redis-server", "--bind", "127.0.0.1", "--port", port, "--save", ""]
    load = ["redis-benchmark", "-p", port, "-q", "-t", "get", "-r", HOT_KEYS, "-c", 8, "-n", 10**9]
    with tempfile.TemporaryDirectory() as folder, running(*serve, folder=folder) as server:
        redis, traces = Redis(port), [Path(folder) / f"{round}.pgt" for round in range(ROUNDS)]
        redis.fill()
        held = redis.figure("used_memory_rss")
        record = ["record", "--pid", server.pid, "--slowdown", 1.1, "--duration", f"{SECONDS}s"]
        with running(*load, folder=folder):
            idle = lambda: time.sleep(SECONDS / 2)
            alone, attached = [redis.throughput(idle)], []
            for trace in traces:
                attached.append(redis.throughput(lambda: pagetrace.run(*record, "-o", trace)))
                alone.append(redis.throughput(idle))
        sizes = [working_set(pagetrace, trace) for trace in traces]
    hot = HOT_KEYS * VALUE_CLASS
    worst = max(sizes, key=lambda size: abs(size - hot))

    title = f"Attached to redis holding {held / MIB:,.0f} MiB, on {machine()}"
    table = Table(title, ["figure", "expected", "recorded", "difference", "target"])
    change = mean(attached) / mean(alone) - 1
    cells = [spread(alone), spread(attached), f"{change:+.1%}"]
    table.row("requests a second", *cells, target="at most 15% less", is_met=change >= -0.15)
    error = worst / hot - 1
    cells = [f"{hot / MIB:,.0f} MiB", f"{worst / MIB:,.0f} MiB", f"{error:+.1%}"]
    table.row(f"working set over {WINDOW}, worst of {ROUNDS}", *cells, target="within 10%", is_met=abs(error) <= 0.1)
    return table.has_miss


if __name__ == "__main__":
    sys.exit(main())
