-- What changed in one partition after a version, at one instant.
-- KEYS: the state hash, then the partition's `changed`, `newest`, `sensors`, `events` and `removed`.
-- ARGV: the version.
-- Returns the version now, the events, and then the key, newest row and sensor record of each thing that changed.
local version = redis.call('HGET', KEYS[1], 'version') or '0'
local after = '(' .. ARGV[1]
local reply = {version, redis.call('ZRANGEBYSCORE', KEYS[5], after, '+inf')}
local has_sensors = redis.call('EXISTS', KEYS[4]) == 1
for _, subject in ipairs(redis.call('ZRANGEBYSCORE', KEYS[2], after, '+inf')) do
  reply[#reply + 1] = subject
  reply[#reply + 1] = redis.call('HGET', KEYS[3], subject) or ''
  reply[#reply + 1] = has_sensors and redis.call('HGET', KEYS[4], subject) or ''
end
for _, track in ipairs(redis.call('ZRANGEBYSCORE', KEYS[6], after, '+inf')) do
  if redis.call('HEXISTS', KEYS[3], track) == 0 then
    for _, value in ipairs({track, '', ''}) do reply[#reply + 1] = value end
  end
end
return reply
