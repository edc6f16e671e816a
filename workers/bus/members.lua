-- List the live workers. Given arguments, first renew one worker's membership, unless its settings differ from theirs.
-- KEYS: the meta hash, the hash of workers (name to "expiry report").
-- ARGV: none, or the worker's name, its lease in ms, its report, its settings and its capacity.
-- Returns the capacity, then each name and report; or the others' settings alone, as a string.
local meta, workers = KEYS[1], KEYS[2]
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
local me, reply = ARGV[1], {''}

local known = redis.call('HGETALL', workers)
for at = 1, #known, 2 do
  local name, value = known[at], known[at + 1]
  local space = string.find(value, ' ', 1, true)
  if tonumber(string.sub(value, 1, space - 1)) < now then
    if me then redis.call('HDEL', workers, name) end
  elseif name ~= me then
    table.insert(reply, name)
    table.insert(reply, string.sub(value, space + 1))
  end
end

if me then
  local agreed = redis.call('HGET', meta, 'settings')
  if #reply > 1 and agreed and agreed ~= ARGV[4] then return agreed end
  if redis.call('HSET', workers, me, string.format('%d ', now + ARGV[2]) .. ARGV[3]) == 1 or agreed ~= ARGV[4] then
    redis.call('HSET', meta, 'settings', ARGV[4], 'capacity', ARGV[5])
  end
  table.insert(reply, me)
  table.insert(reply, ARGV[3])
end
reply[1] = redis.call('HGET', meta, 'capacity') or ''
return reply
