"""Probes, metrics, the files that are built on them, and request ids."""

import base64
import json
import os
import re
import signal
from pathlib import Path

from clusters import MIB, ROOT, Local, eventually, noise, read, run
from wire import Signed, send

MONITORING = ROOT / "deploy/monitoring"


def metrics(daemon):
    lines = send(f"{daemon['http_url']}/metrics")[2].decode().splitlines()
    return {name: float(value) for name, value in (line.rsplit(" ", 1) for line in lines if not line.startswith("#"))}


def test_metrics_and_readiness_follow_what_happens(tmp_path):
    with Local(tmp_path, "--sites", "east:1,west:1") as cluster:
        east, west = cluster.nodes
        series = set(metrics(west))
        cluster.isobar("bucket", "create", "one", "--min-copies", "1", "--max-copies", "1")
        cluster.isobar("bucket", "create", "two")
        for name in ["one", "two"]:
            cluster.s3(0).put_object(Bucket=name, Key="k", Body=noise(MIB))
        for name in ["one", "two"]:
            read(cluster.s3(1), name, "k")

        # A request is counted after its answer has been sent.
        counts = ["isobar_read_latency_seconds_count", 'isobar_requests_total{protocol="s3"}']
        seen = eventually("both reads", lambda: metrics(west), lambda seen: all(seen[name] >= 2 for name in counts))
        assert (
            seen['isobar_cross_site_bytes_total{purpose="read"}']
            == MIB
            == seen['isobar_read_bytes_total{source="node"}']
        )
        assert seen["isobar_local_read_fraction"] == 0.5
        assert seen["isobar_read_latency_seconds_count"] == 2 == seen['isobar_requests_total{protocol="s3"}']
        assert metrics(east)['isobar_cross_site_bytes_total{purpose="write"}'] == MIB

        def load():
            cluster.isobar("load", "one/k", "--duration", "1s", "--node", west["address"])
            return metrics(west)

        seen = eventually(
            "the file to move",
            load,
            lambda seen: seen["isobar_moved_bytes_total"] > 0 and seen["isobar_round_cost"] > 0,
        )
        assert seen["isobar_rounds_total"] > 0 and seen["isobar_free_bytes"] > 0 and set(seen) == series

        os.kill(east["pid"], signal.SIGKILL)
        eventually(
            "the loss to show",
            lambda: metrics(west),
            lambda seen: seen["isobar_cluster_chunks_below_minimum"] >= 16 and seen["isobar_cluster_nodes_down"] == 1,
        )
        assert [send(f"{daemon['http_url']}/readyz")[0] for daemon in [west, *cluster.coordinators]] == [200, 200]
        os.kill(cluster.coordinators[0]["pid"], signal.SIGKILL)
        eventually("the node to be unready", lambda: send(f"{west['http_url']}/readyz")[0] == 503)
        assert send(f"{west['http_url']}/healthz")[0] == 200


def test_a_sick_node_shows_in_its_own_metrics_and_in_the_others(tmp_path):
    with Local(tmp_path, "--sites", "east:1,west:1") as cluster:
        east, west = cluster.nodes
        incoming = Path(east["data_dir"]) / "incoming"

        def figures():
            return (
                metrics(east)["isobar_sick"],
                metrics(west)["isobar_sick"],
                metrics(west)["isobar_cluster_nodes_sick"],
            )

        incoming.rmdir()
        eventually("the node to be sick", figures, lambda seen: seen == (1, 0, 1))
        assert metrics(west)["isobar_cluster_nodes_down"] == 0
        incoming.mkdir()
        eventually("the recovery", figures, lambda seen: seen == (0, 0, 0))


def test_in_a_secure_cluster_only_the_probes_need_no_key(secure):
    narrow, observer = (secure.ask("key", "create", "--read", scope)["key"] for scope in ["one", "*"])

    def status(daemon, path, shown=None, method="GET"):
        return send(daemon["http_url"] + path, method, shown and {"authorization": shown}, authority=secure.authority)[
            0
        ]

    node, coordinator = secure.nodes[0], secure.coordinators[0]
    assert [status(daemon, path) for daemon in [node, coordinator] for path in ["/healthz", "/readyz"]] == [200] * 4
    for daemon, path in [(node, "/"), (node, "/internal/view"), (node, "/metrics"), (coordinator, "/metrics")]:
        shown = [
            None,
            f"Bearer {observer}0",
            f"Bearer {narrow}",
            f"Bearer {observer}",
            f"Basic {base64.b64encode(observer.encode()).decode()}",
        ]
        assert [status(daemon, path, each) for each in shown] == [401, 401, 403, 200, 200]
    assert status(node, "/", f"Bearer {secure.key}", "POST") == 405


def test_the_alerts_pass_promtool_and_fire_when_they_should():
    run("promtool", "check", "rules", "alerts.yml", env={}, cwd=MONITORING)
    run("promtool", "check", "config", "--syntax-only", "prometheus.yml", env={}, cwd=MONITORING)
    assert b"SUCCESS" in run("promtool", "test", "rules", Path(__file__).with_name("alerts.test.yml"), env={})


def test_the_dashboard_and_alerts_ask_valid_questions_of_metrics_that_exist(cluster, tmp_path):
    panels = json.loads((MONITORING / "dashboard.json").read_text())["panels"]
    queries = [target["expr"].replace("$__rate_interval", "1m") for panel in panels for target in panel["targets"]]
    (tmp_path / "rules.json").write_text(
        json.dumps(
            {
                "groups": [
                    {
                        "name": "panels",
                        "rules": [{"record": f"q{index}", "expr": query} for index, query in enumerate(queries)],
                    }
                ]
            }
        )
    )
    run("promtool", "check", "rules", tmp_path / "rules.json", env={})
    exported = {
        series.split("{")[0] for daemon in [cluster.nodes[0], *cluster.coordinators] for series in metrics(daemon)
    }
    used = set(re.findall(r"isobar_\w+", " ".join(queries) + (MONITORING / "alerts.yml").read_text()))
    assert len(used) > 15 and used <= exported
    documented = (ROOT / "docs/monitoring.md").read_text()
    assert {name for name in exported if re.sub(r"^isobar_|_(bucket|sum|count)$", "", name) not in documented} == set()


def test_one_request_id_is_in_the_log_of_every_daemon_that_worked_on_it(cluster, bucket):
    def calls(request):
        logs = {
            daemon["name"]: Path(daemon["log"]).read_text().splitlines()
            for daemon in cluster.nodes + cluster.coordinators
        }
        return {
            name: {json.loads(line)["call"] for line in lines if f'"{request}"' in line} for name, lines in logs.items()
        }

    def await_calls(request, first_call):
        expected = {
            "east-1": {first_call},
            "east-2": {"Peer/StoreChunk"},
            "west-1": {"Peer/StoreChunk"},
            "coordinator-1": {"Coordinator/PrepareWrite", "Coordinator/Commit"},
        }
        eventually("the calls to be logged", lambda: calls(request), lambda seen: seen == expected)

    cluster.isobar("bucket", "set", bucket, "--min-copies", "3")
    cluster.isobar("put", "-", f"{bucket}/k", "--request-id", "by-grpc", input=b"x")
    await_calls("by-grpc", "Files/Put")
    assert Signed(cluster, "PUT", f"/{bucket}/a/k", headers={"x-isobar-request-id": "by-s3"}).send(b"x") == (200, None)
    await_calls("by-s3", f"S3 PUT /{bucket}/a/k")
