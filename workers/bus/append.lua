-- Append entries to a partition's input stream, once however often the call is repeated.
-- KEYS: the state hash, the stream, the receipt of this call.
-- ARGV: the wake channel, then the field, the item count and the value of each entry.
local state, stream, receipt = KEYS[1], KEYS[2], KEYS[3]
if redis.call('SET', receipt, 1, 'NX', 'EX', 120) then
  local now = redis.call('TIME')[1]
  for at = 2, #ARGV, 3 do
    local field, count, value = ARGV[at], ARGV[at + 1], ARGV[at + 2]
    local received = redis.call('HINCRBY', state, 'received', count)
    redis.call('HINCRBY', state, 'input_bytes', #value)
    redis.call('XADD', stream, string.format('%d-0', received), 'count', count, 'accepted', now, field, value)
  end
  redis.call('PUBLISH', ARGV[1], '')
end
return tonumber(redis.call('HGET', state, 'received'))
