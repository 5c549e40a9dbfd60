"""Requests written byte by byte, as no SDK would let them be."""

import hashlib
import http.client
import re
import socket
import ssl
from urllib.parse import urlsplit

from botocore.auth import SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials

EMPTY = hashlib.sha256().hexdigest()


def send(url, method="GET", headers=None, body=b"", authority=None):
    """Returns the status, headers and body of the answer."""
    parts = urlsplit(url)
    if parts.scheme == "https":
        connection = http.client.HTTPSConnection(parts.netloc, context=ssl.create_default_context(cafile=authority))
    else:
        connection = http.client.HTTPConnection(parts.netloc)
    connection.request(method, f"{parts.path}?{parts.query}".rstrip("?"), body, headers or {})
    answer = connection.getresponse()
    return answer.status, answer.headers, answer.read()


def outcome(answer):
    status, _, body = answer
    code = re.search(rb"<Code>(\w+)</Code>", body)
    return status, code and code[1].decode()


class Signed:
    """One request under Signature Version 4."""

    def __init__(self, cluster, method, path, payload="UNSIGNED-PAYLOAD", headers=None, query=""):
        self.url, self.method = f"{cluster.nodes[0]['s3_url']}{path}?{query}", method
        own = {"host": urlsplit(self.url).netloc, "x-amz-content-sha256": payload}
        self.request = AWSRequest(method, self.url, own | (headers or {}))
        # botocore's signer for S3 would replace the payload's hash, which the tests choose.
        self.signer = SigV4Auth(Credentials(*cluster.key.split(":")), "s3", "us-east-1")
        self.signer.add_auth(self.request)
        self.headers = {name.lower(): value for name, value in self.request.headers.items()}
        self.signature = self.headers["authorization"].rpartition("Signature=")[2]

    def sign(self, kind, *lines):
        """Signs one frame of a body, for which botocore has no call of its own."""
        scope = self.signer.credential_scope(self.request)
        text = "\n".join([f"AWS4-HMAC-SHA256{kind}", self.headers["x-amz-date"], scope, *lines])
        return self.signer.signature(text, self.request)

    def frame(self, data):
        self.signature = self.sign("-PAYLOAD", self.signature, EMPTY, digest(data))
        return f"{len(data):x};chunk-signature={self.signature}\r\n".encode() + (data and data + b"\r\n")

    def trailer(self, line):
        signature = self.sign("-TRAILER", self.signature, digest(f"{line}\n".encode()))
        return f"{line}\r\nx-amz-trailer-signature:{signature}\r\n\r\n".encode()

    def send(self, body=b""):
        return outcome(send(self.url, self.method, self.headers, body))

    def send_and_hang_up(self, body, length):
        """Returns once the node has closed its end too."""
        parts = urlsplit(self.url)
        head = "".join(f"{name}: {value}\r\n" for name, value in (self.headers | {"content-length": length}).items())
        with socket.create_connection((parts.hostname, parts.port)) as connection:
            connection.sendall(f"{self.method} {parts.path} HTTP/1.1\r\n{head}\r\n".encode() + body)
            connection.shutdown(socket.SHUT_WR)
            return connection.makefile("rb").read()


def digest(data):
    return hashlib.sha256(data).hexdigest()
