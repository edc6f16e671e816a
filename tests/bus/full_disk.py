"""Run by test_embedded.py on a small disk: fills it under a service, frees it, and prints the fused rows."""

import sys
import time
from contextlib import suppress
from pathlib import Path

import httpx

from benchmarks.driving import new_service, read_lines, send, stored_lines
from benchmarks.servers import wait_until
from service.logs import configure_logging
from workers.bus.capacity import Capacity


def check_full(service, lines):
    with httpx.Client(base_url=service.url, trust_env=False) as http:
        wait_until(lambda: http.get("/v1/tracks").status_code == 200)
        for _ in range(4):  # Past the end of the leases, whose expiry the server must write down.
            for reply in (http.get("/healthz"), http.post("/v1/messages", content=lines[-1])):
                assert reply.status_code == 503 and "disk" in reply.json()["error"], reply.text
            time.sleep(0.5)
        assert len(http.get("/v1/tracks").json()["tracks"]) == 3
        assert http.get("/v1/status").json()["problems"][0]["code"] == "disk_full"


def main(disk, messages):
    configure_logging("serve")
    lines, options = read_lines(messages), {"lease_s": 1.0, "capacity": Capacity(min_free_disk_mb=10)}
    with new_service(disk / "data", **options) as service:
        send(service.url, [line for line in lines if b'"osm"' not in line] + sorted_frames(lines)[:300])
        with suppress(OSError), (disk / "filler").open("wb", buffering=0) as filler:
            while True:
                filler.write(bytes(2**20))
        time.sleep(1)
        check_full(service, lines)
    with new_service(disk / "data", **options) as service:
        check_full(service, lines)
        (disk / "filler").unlink()
        send(service.url, sorted_frames(lines)[300:])
        sys.stdout.buffer.write(b"\n".join(stored_lines(service.redis_url)["tracks"]))


def sorted_frames(lines):
    """So that a flush in the middle makes none of them late."""
    return sorted(
        {line for line in lines if b'"osm"' in line}, key=lambda line: line.split(b'"time":"')[1].split(b"Z")[0]
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
