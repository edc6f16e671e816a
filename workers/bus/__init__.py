"""The stages on Redis Streams. docs/architecture.md gives the guarantees.

Each live worker takes every n-th partition, in the order of the workers' names, and works them upstream first. A track
partition never runs ahead, in data time, of a calibrate partition that still has input, so it seldom filters twice.
Nor does the associate partition, which trades searches and their answers with the search partitions.

Every key begins with `boresight:`. P is a partition, such as `calibrate-0`, and its braces are the hash tag. Sensors
and tracks appear as 63-bit hashes of their ids. Values are msgpack, or the records of `boresight.records`.

- `inbox`: what other programs publish; `wake`: the channel that wakes idle workers
- `{meta}`: the format, the number of partitions and the agreed settings; `{meta}:workers`: each one's last report
- `{P}:lease`, `{P}:state`, `{P}:shelf`: the holder and its token; positions and counts; the stage's checkpoint
- `{P}:input`, `{P}:to:Q`: streams of messages, and of batches for partition Q
- `{P}:rows:TRACK:SENSOR`, `{P}:biases:SENSOR`, `{P}:opinions:SENSOR:TRACK`: histories in chunks; sensor 0 is the fused
  track. They sort by their bytes, since a score cannot hold a time in nanoseconds.
- `{P}:newest`, `{P}:sensors`, `{P}:names`, `{P}:findings`, `{associate}:tracklets`: the newest of each
- `{P}:changed`, `{P}:removed`, `{P}:events`: by commit number, for "what changed since"
- `{P}:objects`: which objects each track's rows name, so that `names` can be pruned
- `{P}:set_aside`: the newest messages that were not used
- `{associate}:catalog`, `{associate}:tables`: the files that the operator gave
- `{associate}:merged`, `{associate}:amendments`: the newest 100,000 merged tracks; what stands of the orders
- `{route}:conjunctions`, `{route}:plans`, `{route}:outlook`, `{route}:analyst_numbers`: what the last screening and
  plan found, and the numbers given out

The rest are indexes of these. Other programs may rely only on `inbox` and `{route}:plans`.
"""
