"""Remakes format-2/run and format-2/bucket: python -m tests.orchestrator.store.make_format_2

Use it only until format 2 is released. From then on those folders stand for the runs that users
have, and are never made again.
"""

import os
import shutil
import warnings
from pathlib import Path

import orchestrator as rs
from orchestrator.model.loading import load_object
from orchestrator.store.bucket.client import Bucket
from orchestrator.store.bucket.index import FOLDER, Claim, Name
from orchestrator.store.bucket.upload import Uploader
from orchestrator.store.local.files import FORMAT, read_document, write_document
from orchestrator.store.local.folder import Folder

STAFF = {"lean": 1, "usual": 2, "generous": 3, "lavish": 4}


def run(names, limit):
    rs.select(
        load_object("model.py", "simulate"),
        {name: {"servers": STAFF[name]} for name in names},
        direction="minimize",
        objective="cost",
        constraints=[rs.Constraint("wait", at_most=2.5, tolerance=0.2)],
        stop=rs.PGS(0.02, alpha=0.001),
        costs=[STAFF[name] for name in names],
        on_error="skip",
        seed=7,
        workers=0,
        max_replications=limit,
        run_dir="run",
        progress=False,
    )


def make():
    for old in ("run", "bucket"):
        shutil.rmtree(old, ignore_errors=True)
    run(["lavish", "lean", "usual"], 80)
    run(["lean", "usual", "generous"], 104)  # a second edition

    # Nothing of this machine stays.
    for name in ("events.jsonl", "model.log", "run.lock", "journal.lock"):
        Path("run", name).unlink(missing_ok=True)
    manifest, status = (read_document(Path("run", name)) for name in ("run.json", "status.json"))
    manifest["model"] |= {"file": "model.py", "name": "simulate", "cwd": "."}
    write_document(Path("run/run.json"), manifest)
    write_document(Path("run/status.json"), status | {"host": "head"})

    Path("bucket", FOLDER).mkdir(parents=True)
    bucket, claim = Bucket.copied_to(Path("bucket").absolute()), Name(1, "0" * 12, 0, "claim")
    Uploader(bucket, Folder(Path("run")), claim, Claim()).send({})


if __name__ == "__main__":
    assert FORMAT == 2, "format 2 is no longer written"
    os.chdir(Path(__file__).with_name("format-2"))
    warnings.simplefilter("ignore")
    make()
