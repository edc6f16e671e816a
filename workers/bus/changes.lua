-- What changed in one partition after a version, at one instant.
-- KEYS: the state hash, then the partition's `changed`, `newest`, `sensors` and `events`. ARGV: the version.
-- Returns the version now, the events, and then the key, newest row and sensor record of each thing that changed.
local version = redis.call('HGET', KEYS[1], 'version') or '0'
-- A version from the future means that a backup was restored.
local after = tonumber(ARGV[1]) > tonumber(version) and '(0' or '(' .. ARGV[1]
local reply = {version, redis.call('ZRANGEBYSCORE', KEYS[5], after, '+inf')}
local has_sensors = redis.call('EXISTS', KEYS[4]) == 1
for _, subject in ipairs(redis.call('ZRANGEBYSCORE', KEYS[2], after, '+inf')) do
  reply[#reply + 1] = subject
  reply[#reply + 1] = redis.call('HGET', KEYS[3], subject) or ''
  reply[#reply + 1] = has_sensors and redis.call('HGET', KEYS[4], subject) or ''
end
return reply
