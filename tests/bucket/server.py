"""SeaweedFS as an S3 server. It and its clients use loopback, in a namespace with no route out."""

import json
import os
import secrets
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

BUCKET = "studies"
KEY, SECRET = "key-of-the-tests", "secret-of-the-tests"
ISOLATED = ["unshare", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "-"]

_MAKE_BUCKET = f"""
import os, time
from pyarrow.fs import S3FileSystem
files = S3FileSystem(
    access_key={KEY!r}, secret_key={SECRET!r}, region="us-east-1", allow_bucket_creation=True,
    endpoint_override=os.environ["AWS_ENDPOINT_URL"], background_writes=False,
)
deadline = time.monotonic() + 120
while True:
    try:
        files.create_dir({BUCKET!r})
        with files.open_output_stream("{BUCKET}/ready") as stream:
            stream.write(b"." * 10_000)
        break
    except OSError:
        if time.monotonic() > deadline:
            raise
        time.sleep(0.2)
"""


def require_server():
    if not shutil.which("weed"):
        needed = os.environ.get("RS_REQUIRE_S3") == "1"
        (pytest.fail if needed else pytest.skip)("the bucket tests need weed, from SeaweedFS")


def assert_isolated():
    for family in ("-4", "-6"):
        routes = json.loads(subprocess.check_output(["ip", "-json", family, "route"]) or "[]")
        assert not routes, "run this in a network namespace that has loopback alone"


class Server:
    """``inside`` is the command that enters its namespace, if this process is not there."""

    def __init__(self, folder: Path, inside=()) -> None:
        if not inside:
            assert_isolated()
        # Its sockets in /tmp are named after its ports, and all namespaces share /tmp.
        master, volume, filer, self.port = (
            first + n for first in [20000 + 4 * secrets.randbelow(500)] for n in range(4)
        )
        folder.mkdir()
        user = {"name": "tests", "actions": ["Admin", "Read", "List", "Write"]}
        user["credentials"] = [{"accessKey": KEY, "secretKey": SECRET}]
        (folder / "users.json").write_text(json.dumps({"identities": [user]}))
        self.variables = {
            "AWS_ACCESS_KEY_ID": KEY,
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{self.port}",
            "AWS_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        }
        flags = f"""
            -ip=127.0.0.1 -ip.bind=127.0.0.1 -dir=. -master.telemetry=false -master.peers=none
            -master.port={master} -master.volumeSizeLimitMB=256 -volume.port={volume}
            -volume.max=100 -filer -filer.port={filer} -filer.localSocket=filer.sock
            -s3 -s3.port={self.port} -s3.port.iceberg=0 -s3.config=users.json
            -s3.localSocket=s3.sock
        """
        self._ports = [p + grpc for p in (master, volume, filer, self.port) for grpc in (0, 10000)]
        with (folder / "log").open("w") as log:
            self.process = subprocess.Popen(
                [*inside, "weed", "server", *flags.split()],
                cwd=folder,
                env=without_aws(),
                stdout=log,
                stderr=log,
            )
        try:
            words = [*inside, sys.executable, "-c", _MAKE_BUCKET]
            subprocess.run(words, env=without_aws() | self.variables, check=True)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
        for port in self._ports:
            for leftover in Path("/tmp").glob(f"seaweedfs-*[-.]{port}.sock"):
                leftover.unlink(missing_ok=True)


def without_aws():
    """The environment, less any settings for a real store or a proxy."""
    return {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("AWS_") and not name.lower().endswith("_proxy")
    }
