"""The service, too, loses only the frames that bear a wild date."""

import orjson

from benchmarks.driving import differing, simulated_lines, stored_lines
from boresight.astro.time import DAY_NS, format_time, parse_time
from workers.bus.connection import Bus
from workers.bus.reader import Reader


def test_across_a_restart_among_them(redis_url, make_case, working, publish):
    lines = simulated_lines("pair", {"duration_s": 120})
    given = [orjson.loads(line) for line in lines]
    own = [index for index, one in enumerate(given) if one["type"] == "osm" and one["sensor_id"] == "sat-1a"]
    wild = own[50:70]
    clean = make_case([line for index, line in enumerate(lines) if index not in wild])
    for index in wild:
        lines[index] = orjson.dumps(given[index] | {"time": format_time(parse_time(given[index]["time"]) + DAY_NS)})
    for part in (lines[: wild[10]], lines[wild[10] :]):
        with working(redis_url):
            publish(redis_url, part, 7)
    assert not differing(stored_lines(redis_url), clean.rows)
    assert (clean.counts | {"rejected": 20}).items() <= Reader(Bus(redis_url)).status().counts.items()
