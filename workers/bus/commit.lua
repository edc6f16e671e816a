-- Commit a batch of each of some partitions, all or nothing: its checkpoint, its positions, its outputs and its results.
-- KEYS: every key that it touches: footprint.py must follow any change here.
-- ARGV: the commits as a msgpack array, then the long words, which would cost twice as much inside that.
-- A commit is the partition's prefix, the lease's value, the number of commits so far, and the operations.
-- An operation is an array of words: a Redis command, or a call of one of `ops` below. A number is an index of ARGV.
-- Returns each one's new number of commits; or nothing, having changed nothing of it, if the lease has passed to
-- another worker or the commit was made already.
local prefix, version, changed, grown
local WORD, STAMP, CHUNK_OVERHEAD = 4294967296, 8, 100
local ops = {}

-- Histories: see series.py. `oldest` ranks them by the time of their first chunk, or an earlier one.

local function rank_of(chunk) return (struct.unpack('>I6', chunk)) end

local function add(series, chunk)
  grown = grown + redis.call('ZADD', series, 0, chunk) * (#chunk + CHUNK_OVERHEAD)
end

local function drop(series, from, to)
  local chunks = redis.call('ZRANGEBYLEX', series, from, to)
  for _, chunk in ipairs(chunks) do grown = grown - #chunk - CHUNK_OVERHEAD end
  if chunks[1] then redis.call('ZREMRANGEBYLEX', series, from, to) end
  return chunks[1]
end

function ops.append(series, keep_from, chunk)
  add(series, chunk)
  redis.call('ZADD', prefix .. 'oldest', 'LT', rank_of(chunk), series)
  drop(series, '-', '(' .. keep_from)
  changed = true
end

-- Withdraw the rows from a time on. The first chunk that goes may begin before that time.
local function cut(series, size, offset, from)
  local chunk = drop(series, '[' .. from, '+') or ''
  if chunk == '' then return end
  changed = true
  local from_high, from_low = struct.unpack('>I4I4', from)
  for at = #chunk - size + 1, STAMP + 1, -size do
    local low, high = struct.unpack('<I4i4', chunk, at + offset)
    high = high + WORD / 2
    if high < from_high or (high == from_high and low < from_low) then
      return add(series, struct.pack('>I4I4', high, low) .. string.sub(chunk, STAMP + 1, at + size - 1))
    end
  end
  if redis.call('EXISTS', series) == 0 then redis.call('ZREM', prefix .. 'oldest', series) end
end

-- Free this many bytes, oldest rows first, or stop short at a history that was not declared.
function ops.shrink(bytes)
  local oldest, goal, declared = prefix .. 'oldest', grown - bytes, {}
  for _, name in ipairs(KEYS) do declared[name] = true end
  while grown > goal do
    local series, rank = unpack(redis.call('ZRANGE', oldest, 0, 0, 'WITHSCORES'))
    if not (series and declared[series]) then return end
    local chunk = redis.call('ZRANGE', series, 0, 0)[1]
    if not chunk then
      redis.call('ZREM', oldest, series)
    elseif rank_of(chunk) > tonumber(rank) then
      redis.call('ZADD', oldest, rank_of(chunk), series)
    else
      drop(series, '-', '[' .. chunk)
      changed = true
    end
  end
end

-- Tracks and sensors.

function ops.touch(list, ...)
  for _, member in ipairs({...}) do redis.call('ZADD', prefix .. list, version, member) end
  changed = true
end

local function histories_of(track)
  local names = redis.call('SMEMBERS', prefix .. 'seen_by:' .. track)
  table.insert(names, '0')
  for at, sensor in ipairs(names) do names[at] = prefix .. 'rows:' .. track .. ':' .. sensor end
  return names
end

local function remove(track)
  for _, series in ipairs(histories_of(track)) do
    drop(series, '-', '+')
    redis.call('ZREM', prefix .. 'oldest', series)
  end
  for _, sensor in ipairs(redis.call('SMEMBERS', prefix .. 'seen_by:' .. track)) do
    redis.call('SREM', prefix .. 'sees:' .. sensor, track)
  end
  redis.call('DEL', prefix .. 'seen_by:' .. track, prefix .. 'opines:' .. track)
  redis.call('ZREM', prefix .. 'changed', track)
  if redis.call('HDEL', prefix .. 'newest', track) == 1 then ops.touch('removed', track) end
end

function ops.link(track, sensor)
  if redis.call('SADD', prefix .. 'seen_by:' .. track, sensor) == 1 then
    redis.call('SADD', prefix .. 'sees:' .. sensor, track)
  end
end

function ops.revise(track, from, size, offset, bias_estimate_size, bias_estimate_offset)
  for _, series in ipairs(histories_of(track)) do cut(series, size, offset, from) end
  for _, sensor in ipairs(redis.call('SMEMBERS', prefix .. 'opines:' .. track)) do
    cut(prefix .. 'opinions:' .. sensor .. ':' .. track, bias_estimate_size, bias_estimate_offset, from)
  end
end

-- After a revision that no new row follows.
function ops.fall_back(track, size)
  local chunk = redis.call('ZRANGE', prefix .. 'rows:' .. track .. ':0', -1, -1)[1]
  if not chunk then return remove(track) end
  redis.call('HSET', prefix .. 'newest', track, string.sub(chunk, -size))
  ops.touch('changed', track)
end

local function beyond(list, most)
  return redis.call('ZRANGE', prefix .. list, 0, -most - 1)
end

function ops.keep_tracks(most)
  for _, track in ipairs(beyond('changed', most)) do remove(track) end
  for _, track in ipairs(beyond('removed', most)) do redis.call('ZREM', prefix .. 'removed', track) end
end

-- Of a hash, keep the fields that were touched last in `order`.
function ops.keep_newest(hash, order, most)
  for _, name in ipairs(beyond(order, most)) do
    redis.call('ZREM', prefix .. order, name)
    redis.call('HDEL', prefix .. hash, name)
  end
end

-- Events. Each begins with its track's key, if it is revisable, and its time; `revisable` sorts them by that.

local function unlist(event)
  redis.call('ZREM', prefix .. 'events', event)
  redis.call('ZREM', prefix .. 'revisable', event)
  changed = true
end

-- An event that is given again keeps its place in the feed.
function ops.withdraw_events(from, to, ...)
  local again = {}
  for _, event in ipairs({...}) do again[event] = true end
  for _, event in ipairs(redis.call('ZRANGEBYLEX', prefix .. 'revisable', '[' .. from, '(' .. to)) do
    if not again[event] then unlist(event) end
  end
end

function ops.list_event(event)
  redis.call('ZADD', prefix .. 'events', 'NX', version, event)
  redis.call('ZADD', prefix .. 'revisable', 0, event)
  changed = true
end

function ops.keep_events(most)
  for _, event in ipairs(beyond('events', most)) do unlist(event) end
end

function ops.wake(channel) redis.pcall('PUBLISH', channel, '') end

local function commit(own_prefix, lease, commits, operations)
  prefix, version, changed, grown = own_prefix, string.format('%d', commits + 1), false, 0
  local state = prefix .. 'state'
  if redis.call('GET', prefix .. 'lease') ~= lease or (redis.call('HGET', state, 'commits') or '0') ~= commits then
    return false
  end
  local type, unpack, call = type, unpack, redis.call
  for _, words in ipairs(operations) do
    for at = 2, #words do
      if type(words[at]) == 'number' then words[at] = ARGV[words[at]] end
    end
    local op = ops[words[1]]
    if op then op(unpack(words, 2)) else call(unpack(words)) end
  end
  if changed then call('HSET', state, 'version', version) end
  if grown ~= 0 then call('HINCRBY', state, 'history_bytes', string.format('%d', grown)) end
  return call('HINCRBY', state, 'commits', 1)
end

local reply = {}
for at, one in ipairs(cmsgpack.unpack(ARGV[1])) do reply[at] = commit(unpack(one)) end
return reply
