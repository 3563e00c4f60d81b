"""Lets a test see and pace replications through a folder that all nodes share."""

import os
import socket
import time
from pathlib import Path

SHIFT = 0  # for a caller to change


def attend():
    """Count a replication. Beyond the number in this node's ``.quota``, wait until that is gone."""
    if "TRACE" not in os.environ:
        return
    node = Path(os.environ["TRACE"], socket.gethostname())
    with node.with_suffix(".count").open("ab") as count:
        count.write(b".")
        done = count.tell()
    try:
        while done > int(node.with_suffix(".quota").read_text()):
            node.with_suffix(".waits").touch()
            time.sleep(0.05)
    except FileNotFoundError:
        pass


if __name__ == "__main__":
    attend()
