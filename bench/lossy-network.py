# A network that delays and drops real packets, for kernels without netem. Run it in a network namespace of its own.
# Whatever is sent to 10.9.0.2 comes back from there to 10.9.0.1, so one machine plays both ends.
# Usage: lossy-network.py ONE_WAY_MS. Each line on stdin sets the share of packets that is lost.
import collections
import fcntl
import os
import random
import select
import struct
import subprocess
import sys
import time

TUNSETIFF, IFF_TUN, IFF_NO_PI = 0x400454CA, 0x0001, 0x1000

device = os.open("/dev/net/tun", os.O_RDWR)
fcntl.ioctl(device, TUNSETIFF, struct.pack("16sH22x", b"lossy", IFF_TUN | IFF_NO_PI))
subprocess.run("ip addr add 10.9.0.1 peer 10.9.0.2 dev lossy && ip link set lossy up", shell=True, check=True)
print("ready", flush=True)

delay = float(sys.argv[1]) / 1000
loss = 0.0
flying = collections.deque()
while True:
    wait = max(0, flying[0][0] - time.monotonic()) if flying else None
    ready = select.select([device, 0], [], [], wait)[0]
    if 0 in ready:
        line = os.read(0, 64)
        if not line:
            break
        loss = float(line)
    if device in ready:
        packet = os.read(device, 65536)
        if packet[0] >> 4 == 4 and random.random() >= loss:
            # Swapping the two addresses leaves every checksum as it is.
            flying.append((time.monotonic() + delay, packet[:12] + packet[16:20] + packet[12:16] + packet[20:]))
    while flying and flying[0][0] <= time.monotonic():
        os.write(device, flying.popleft()[1])
