-- Append entries to the input streams of some partitions, once however often the call is repeated.
-- KEYS: for each partition its state hash, its stream and a guard.
-- ARGV: the wake channel; what the guards are to hold, and for how many seconds (0 for ever); then for each partition
-- what its guard must hold ('' for nothing), the number of entries, and the field, item count and value of each entry.
-- Returns for each partition whether this call appended them, and where its stream ends.
local now, reply, at = redis.call('TIME')[1], {}, 4
while ARGV[at] do
  local state, stream, guard = unpack(KEYS, 3 * #reply + 1, 3 * #reply + 3)
  local fresh, following = (redis.call('GET', guard) or '') == ARGV[at], at + 2 + 3 * ARGV[at + 1]
  if fresh then
    redis.call('SET', guard, ARGV[2])
    if ARGV[3] ~= '0' then redis.call('EXPIRE', guard, ARGV[3]) end
    for entry = at + 2, following - 1, 3 do
      local field, count, value = unpack(ARGV, entry, entry + 2)
      local received = redis.call('HINCRBY', state, 'received', count)
      redis.call('HINCRBY', state, 'input_bytes', #value)
      redis.call('XADD', stream, string.format('%d-0', received), 'count', count, 'accepted', now, field, value)
    end
  end
  table.insert(reply, {fresh and 1 or 0, tonumber(redis.call('HGET', state, 'received'))})
  at = following
end
redis.pcall('PUBLISH', ARGV[1], '')
return reply
