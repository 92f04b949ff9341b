"""A client of Postgres's protocol that sends any message, and gives each reply in a form fit to compare."""

import hashlib
import hmac
import socket
import struct
from base64 import b64decode, b64encode
from urllib.parse import urlsplit

from stack.process import HOST

WAIT_SECONDS = 120


def message(kind, *fields):
    body = b"".join(field.encode() + b"\0" if isinstance(field, str) else field for field in fields)
    return kind + (len(body) + 4).to_bytes(4) + body


def opening(code, *fields):
    return message(b"", code.to_bytes(4), *fields)


def startup(minor=0, **parameters):
    return opening(3 << 16 | minor, *(text for pair in parameters.items() for text in pair), "")


def _counted(items):
    return len(items).to_bytes(2) + b"".join(items)


def query(sql):
    return message(b"Q", sql)


def parse(sql, name="", oids=()):
    return message(b"P", name, sql, _counted([oid.to_bytes(4) for oid in oids]))


def bind(values=(), statement="", portal="", formats=(), results=()):
    sized = [b"\xff" * 4 if value is None else len(value).to_bytes(4) + value for value in values]
    codes = [_counted([code.to_bytes(2) for code in each]) for each in (formats, results)]
    return message(b"B", portal, statement, codes[0], _counted(sized), codes[1])


def describe(target, name=""):
    return message(b"D", target, name)


def execute(portal="", limit=0):
    return message(b"E", portal, limit.to_bytes(4))


def close(target, name=""):
    return message(b"C", target, name)


SYNC, FLUSH = message(b"S"), message(b"H")
TLS_REQUEST, GSS_REQUEST, CANCEL = opening(80877103), opening(80877104), 80877102


class Wire:
    def __init__(self, connection):
        self.socket = connection
        connection.settimeout(WAIT_SECONDS)
        self._file = connection.makefile("rb")

    @classmethod
    def to(cls, port):
        return cls(socket.create_connection((HOST, port)))

    @classmethod
    def signed_in(cls, url):
        parts = urlsplit(url)
        wire = cls.to(parts.port)
        replies = wire.sign_in(parts.password, user=parts.username, database=parts.path[1:])
        if replies[-1:] != [("Z", b"I")]:
            wire.__exit__()
            raise ConnectionRefusedError(replies)
        return wire

    def sign_in(self, password, user="anyone", then=b"", **parameters):
        """By SCRAM. Gives the replies up to the first ReadyForQuery. `then` is sent with the proof."""
        first = b"n=,r=nonce"
        self.send(startup(user=user, **parameters))
        if (replies := self.replies(until=b"R"))[-1][0] != "R":
            return replies
        self.send(message(b"p", "SCRAM-SHA-256", (len(first) + 3).to_bytes(4), b"n,," + first))
        if (replies := self.replies(until=b"R"))[-1][0] != "R":
            return replies
        challenge = replies[-1][1][4:]
        nonce, salt, iterations = (each[2:] for each in challenge.split(b","))
        salted = hashlib.pbkdf2_hmac("sha256", password.encode(), b64decode(salt), int(iterations))
        key, final = hmac.digest(salted, b"Client Key", "sha256"), b"c=biws,r=" + nonce
        signature = hmac.digest(hashlib.sha256(key).digest(), b",".join([first, challenge, final]), "sha256")
        proof = bytes(a ^ b for a, b in zip(key, signature, strict=True))
        return self.ask(message(b"p", final, b",p=" + b64encode(proof)), then)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._file.close()
        self.socket.close()

    def send(self, *messages):
        self.socket.sendall(b"".join(messages))

    def read(self, count):
        try:
            return self._file.read(count)
        except ConnectionResetError:
            return b""

    def receive(self):
        """The next message's kind and body, or None once the server has closed the connection."""
        header = self.read(5)
        return (header[:1], self.read(int.from_bytes(header[1:]) - 4)) if len(header) == 5 else None

    def replies(self, until=b"Z"):
        found = []
        while reply := self.receive():
            found.append(summary(*reply))
            if reply[0] == until:
                break
        return found

    def ask(self, *messages):
        self.send(*messages)
        return self.replies()


def summary(kind, body):
    """Leaves out what two servers may word in their own ways: an error's text, and a column's origin."""
    if kind in b"EN":
        fields = {each[:1]: each[1:].decode() for each in body.split(b"\0")}
        return fields[b"V"], fields[b"C"]
    if kind == b"T":
        columns, rest = [], body[2:]
        while rest:
            name, _, rest = rest.partition(b"\0")
            _, _, oid, _, _, format = struct.unpack("!ihihih", rest[:18])
            columns, rest = [*columns, (name.decode(), oid, format)], rest[18:]
        return "T", columns
    return kind.decode(), body
