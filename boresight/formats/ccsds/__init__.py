"""CCSDS navigation data messages, in KVN and XML."""
