"""The stages on Redis Streams. docs/bus.md describes the keys and the guarantees."""
