-- Take, seize, renew or give up a partition's lease. Its value is the worker's name, a space, and a token that is never reused.
-- KEYS: the lease, the state hash. ARGV: 'take', 'seize', 'renew' or 'release'; the value; its length in ms.
-- Returns the number of commits so far, or nothing if the lease is not the caller's.
local held, value = redis.call('GET', KEYS[1]), ARGV[2]
local function name_in(text) return string.match(text, '^(.*) ') end
-- A restarted worker need not wait for its own old lease to run out.
local free = ARGV[1] == 'take' and (not held or name_in(held) == name_in(value))
if held ~= value and not free and ARGV[1] ~= 'seize' then return false end
if ARGV[1] == 'release' then redis.call('DEL', KEYS[1]) else redis.call('SET', KEYS[1], value, 'PX', ARGV[3]) end
return tonumber(redis.call('HGET', KEYS[2], 'commits') or 0)
