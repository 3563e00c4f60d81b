import argparse
import tempfile
from pathlib import Path

from benchmarks.scale import ahead, line, overhead, peer

PARTS = {
    "small": line.small,
    "medium": line.medium,
    "large": line.large,
    "peer": peer.compare,
    "overhead": overhead.per_replication,
    "sleepers": overhead.sleepers,
    "growth": overhead.growth,
    "ceiling": overhead.ceiling,
    "virtual": ahead.virtual,
    "ahead": ahead.real,
    "straggler": ahead.straggler,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Run it on an otherwise idle machine.")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; all")
    for name in parser.parse_args().parts or PARTS:
        print(f"\n## {name}\n", flush=True)
        with tempfile.TemporaryDirectory() as scratch:
            PARTS[name](Path(scratch))
