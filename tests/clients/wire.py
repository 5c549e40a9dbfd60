"""Requests written byte by byte, as no SDK would let them be."""

import hashlib
import hmac
import http.client
import re
import socket
import ssl
import time
from urllib.parse import urlsplit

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
        key_id, secret = cluster.key.split(":")
        self.url, self.method = f"{cluster.nodes[0]['s3_url']}{path}?{query}", method
        self.time = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
        self.scope = f"{self.time[:8]}/us-east-1/s3/aws4_request"
        self.key = f"AWS4{secret}".encode()
        for part in self.scope.split("/"):
            self.key = hmac.digest(self.key, part.encode(), "sha256")

        own = {"host": urlsplit(self.url).netloc, "x-amz-date": self.time, "x-amz-content-sha256": payload}
        self.headers = dict(sorted((own | (headers or {})).items()))
        names = ";".join(self.headers)
        lines = "".join(f"{name}:{value}\n" for name, value in self.headers.items())
        self.signature = self.sign("", digest(f"{method}\n{path}\n{query}\n{lines}\n{names}\n{payload}".encode()))
        self.headers["authorization"] = (
            f"AWS4-HMAC-SHA256 Credential={key_id}/{self.scope}, SignedHeaders={names}, Signature={self.signature}"
        )

    def sign(self, kind, *lines):
        text = "\n".join([f"AWS4-HMAC-SHA256{kind}", self.time, self.scope, *lines])
        return hmac.digest(self.key, text.encode(), "sha256").hex()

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
