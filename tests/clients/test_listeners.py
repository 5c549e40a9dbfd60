"""Every port of a secure cluster, while its daemons have no file descriptors left."""

import resource
import socket
import ssl
import time
from pathlib import Path

from clusters import DEADLINE_SECONDS, Secure, read


def seconds_used(process):
    user, system = Path(f"/proc/{process.pid}/stat").read_text().rpartition(") ")[2].split()[11:13]
    return (int(user) + int(system)) / 100


def test_every_listener_waits_and_then_serves_those_who_queued(tmp_path):
    with Secure(tmp_path) as cluster:
        daemons = [*cluster.nodes, *cluster.coordinators]
        places = [place.removeprefix("https://").split(":") for daemon in daemons for place in daemon.values()]
        limits = {process: resource.prlimit(process.pid, resource.RLIMIT_NOFILE) for process in cluster.processes}
        for process, (_, hard) in limits.items():
            resource.prlimit(process.pid, resource.RLIMIT_NOFILE, (0, hard))
        queued = [socket.create_connection(place, timeout=DEADLINE_SECONDS) for place in places]
        before, began = sum(map(seconds_used, limits)), time.monotonic()
        time.sleep(3)
        # One listener that spins takes all of a core, and the idle daemons a few hundredths.
        assert sum(map(seconds_used, limits)) - before < (time.monotonic() - began) / 4

        for process, limit in limits.items():
            resource.prlimit(process.pid, resource.RLIMIT_NOFILE, limit)
        context = ssl.create_default_context(cafile=cluster.authority)
        for connection in queued:
            with context.wrap_socket(connection, server_hostname="isobar") as secured:
                assert secured.version() == "TLSv1.3"
        s3 = cluster.s3()
        s3.create_bucket(Bucket="after")
        s3.put_object(Bucket="after", Key="k", Body=b"served")
        assert read(s3, "after", "k") == b"served"
