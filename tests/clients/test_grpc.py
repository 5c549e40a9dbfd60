"""A client in another language, made from proto/ alone."""

import importlib
import sys
import zlib

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase

from clusters import MIB, ROOT, noise, run


def test_a_generated_client_puts_and_gets_a_file_over_tls(secure, tmp_path, monkeypatch):
    run(
        sys.executable,
        "-m",
        "grpc_tools.protoc",
        f"-I{ROOT}/proto",
        f"--python_out={tmp_path}",
        f"--grpc_python_out={tmp_path}",
        "isobar/v1/files.proto",
        env={},
    )
    monkeypatch.syspath_prepend(tmp_path)
    messages, services = (importlib.import_module(f"isobar.v1.files_pb2{end}") for end in ["", "_grpc"])
    secure.isobar("bucket", "create", "generated")

    with open(secure.authority, "rb") as authority:
        tls = grpc.ssl_channel_credentials(authority.read())
    files = services.FilesStub(grpc.secure_channel(secure.nodes[0]["address"], tls))
    key, name, data = [("authorization", f"Bearer {secure.key}")], {"bucket": "generated", "key": "k"}, noise(5 * MIB)
    pieces = [{"data": {"bytes": data[start : start + MIB]}} for start in range(0, len(data), MIB)]
    requests = [{"start": {"name": name}}, *pieces, {"end": {"size": len(data)}}]
    assert files.Put((messages.PutRequest(**request) for request in requests), metadata=key).size == len(data)

    first, *rest = files.Get(messages.GetRequest(name=name), metadata=key)
    assert first.file.size == len(data) and b"".join(answer.data.bytes for answer in rest) == data
    assert all(answer.data.crc32 == zlib.crc32(answer.data.bytes) for answer in rest)
    assert secure.isobar("get", "generated/k", "-") == data


@pytest.mark.parametrize(
    ("daemons", "service"), [("nodes", "isobar.v1.Files"), ("coordinators", "isobar.v1.Coordinator")]
)
def test_daemons_report_their_health_and_describe_their_services(cluster, daemons, service):
    channel = grpc.insecure_channel(getattr(cluster, daemons)[0]["address"])
    assert (
        health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest()).status
        == health_pb2.HealthCheckResponse.SERVING
    )
    reflection = ProtoReflectionDescriptorDatabase(channel)
    assert {service, "grpc.health.v1.Health"} <= set(reflection.get_services())
    assert reflection.FindFileContainingSymbol(service).service[0].name == service.split(".")[-1]
