#!/usr/bin/env python3
"""Types a line into a session and prints its output until it ends. Usage: example-client.py SOCKET LINE"""
import socket
import struct
import sys

keeper = socket.socket(socket.AF_UNIX)
keeper.connect(sys.argv[1])
incoming = keeper.makefile("rb")
assert incoming.read(1) == b"\0"


def send(kind, payload=b""):
    keeper.sendall(struct.pack(">BI", kind, len(payload)) + payload)


send(0x02)  # subscribe
send(0x01, sys.argv[2].encode() + b"\r")  # input
while header := incoming.read(5):
    kind, length = struct.unpack(">BI", header)
    payload = incoming.read(length)
    if kind == 0x81:  # output
        sys.stdout.buffer.write(payload)
    elif kind == 0x83:  # exit
        sys.exit(struct.unpack(">i", payload)[0])
