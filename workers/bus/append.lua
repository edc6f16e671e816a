-- Append entries to a partition's input stream, once however often the call is repeated.
-- KEYS: the state hash, the stream, a guard.
-- ARGV: the wake channel; what the guard must hold ('' for nothing), what it is to hold, and for how many seconds
-- (0 for ever); then the field, the item count and the value of each entry.
-- Returns whether this call appended them, and where the stream ends.
local state, stream, guard = KEYS[1], KEYS[2], KEYS[3]
local fresh = (redis.call('GET', guard) or '') == ARGV[2]
if fresh then
  redis.call('SET', guard, ARGV[3])
  if ARGV[4] ~= '0' then redis.call('EXPIRE', guard, ARGV[4]) end
  local now = redis.call('TIME')[1]
  for at = 5, #ARGV, 3 do
    local field, count, value = ARGV[at], ARGV[at + 1], ARGV[at + 2]
    local received = redis.call('HINCRBY', state, 'received', count)
    redis.call('HINCRBY', state, 'input_bytes', #value)
    redis.call('XADD', stream, string.format('%d-0', received), 'count', count, 'accepted', now, field, value)
  end
  redis.pcall('PUBLISH', ARGV[1], '')
end
return {fresh and 1 or 0, tonumber(redis.call('HGET', state, 'received'))}
