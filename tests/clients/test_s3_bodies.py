"""Framed bodies, and bodies that are not what they claim to be."""

import pytest

from clusters import MIB, keys_in, noise, read
from sums import checksum, content_md5
from wire import Signed, digest

DATA = noise(MIB + 100_000)
PIECES = [DATA[start : start + 65536] for start in range(0, len(DATA), 65536)]
SIGNED, UNSIGNED = "STREAMING-AWS4-HMAC-SHA256-PAYLOAD", "STREAMING-UNSIGNED-PAYLOAD-TRAILER"
TRAILER = f"x-amz-checksum-crc32c:{checksum('CRC32C', DATA)}"


def framed(cluster, bucket, payload, pieces=PIECES, trailer=TRAILER):
    """A request, and its frames."""
    headers = {"content-encoding": "aws-chunked", "x-amz-decoded-content-length": str(len(DATA))}
    if payload.endswith("TRAILER"):
        headers["x-amz-trailer"] = "x-amz-checksum-crc32c"
    request = Signed(cluster, "PUT", f"/{bucket}/k", payload, headers)
    if payload == UNSIGNED:
        return request, [
            *(b"%x\r\n%b\r\n" % (len(piece), piece) for piece in pieces),
            b"0\r\n",
            f"{trailer}\r\n\r\n".encode(),
        ]
    frames = [request.frame(piece) for piece in [*pieces, b""]]
    return request, [*frames, request.trailer(trailer) if payload.endswith("TRAILER") else b"\r\n"]


@pytest.mark.parametrize("payload", [SIGNED, f"{SIGNED}-TRAILER", UNSIGNED])
@pytest.mark.parametrize("pieces", [PIECES, [DATA]], ids=["many frames", "one frame"])
def test_neither_frames_nor_trailer_are_stored(cluster, s3, bucket, payload, pieces):
    request, frames = framed(cluster, bucket, payload, pieces)
    assert request.send(b"".join(frames)) == (200, None)
    answer = s3.get_object(Bucket=bucket, Key="k")
    assert answer["Body"].read() == DATA and "ContentEncoding" not in answer
    assert ("ChecksumCRC32C" in answer) == payload.endswith("TRAILER")


@pytest.mark.parametrize("payload", [f"{SIGNED}-TRAILER", UNSIGNED])
def test_a_framed_body_that_is_cut_or_altered_stores_nothing(cluster, s3, bucket, payload):
    request, frames = framed(cluster, bucket, payload)
    assert request.send(b"".join(frames[:-3])) == (400, "IncompleteBody")
    assert request.send(b"".join(frames[:-1])) == (400, "MalformedTrailerError")
    frames[-3] = frames[-3][:-5] + b"bad\r\n"
    assert request.send(b"".join(frames)) == (
        (400, "BadDigest") if payload == UNSIGNED else (403, "SignatureDoesNotMatch")
    )
    request, frames = framed(cluster, bucket, payload, trailer=f"x-amz-checksum-crc32c:{checksum('CRC32C', b'other')}")
    assert request.send(b"".join(frames)) == (400, "BadDigest")
    assert keys_in(s3, bucket) == []


def test_frames_that_would_not_be_taken_off_are_refused(cluster, s3, bucket):
    request = Signed(cluster, "PUT", f"/{bucket}/k", headers={"x-amz-decoded-content-length": "1"})
    assert request.send(b"1\r\nx\r\n0\r\n\r\n") == (400, "InvalidRequest") and keys_in(s3, bucket) == []


def test_a_plain_body_that_is_cut_or_altered_leaves_the_old_object(cluster, s3, bucket):
    s3.put_object(Bucket=bucket, Key="k", Body=b"old")
    answer = Signed(cluster, "PUT", f"/{bucket}/k").send_and_hang_up(DATA, len(DATA) + 1)
    assert not answer.startswith(b"HTTP/1.1 200")
    assert Signed(cluster, "PUT", f"/{bucket}/k", digest(b"other")).send(DATA) == (400, "XAmzContentSHA256Mismatch")
    delete = b"<Delete><Object><Key>k</Key></Object></Delete>"
    damaged = Signed(cluster, "POST", f"/{bucket}", headers={"content-md5": content_md5(b"other")}, query="delete=")
    assert damaged.send(delete) == (400, "BadDigest")
    assert read(s3, bucket, "k") == b"old"
