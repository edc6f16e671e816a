-- Read rows of one history (see series.py), at one instant.
-- KEYS: the history. ARGV: 'first', 'last' or 'spread', a row's size, where its time is, two stamps, the limit.
local series, size, offset, limit = KEYS[1], tonumber(ARGV[2]), tonumber(ARGV[3]), tonumber(ARGV[6])
local WORD = 4294967296

-- A time is two words, as Lua's numbers cannot hold 64 bits.
local function time_of(chunk, at)
  local low, high = struct.unpack('<I4i4', chunk, at + offset)
  return high + WORD / 2, low
end
local first_high, first_low = struct.unpack('>I4I4', ARGV[4])
local last_high, last_low = struct.unpack('>I4I4', ARGV[5])
local function too_late(high, low) return (high - last_high) * WORD + (low - last_low) > 0 end

-- Up to `most` rows from a time on.
local function rows_from(from_high, from_low, most)
  local rows, bound = {}, '[' .. struct.pack('>I4I4', from_high, from_low)
  while true do
    local chunks = redis.call('ZRANGEBYLEX', series, bound, '+', 'LIMIT', 0, math.min(most, 16))
    if #chunks == 0 then return rows end
    for _, chunk in ipairs(chunks) do
      for at = 9, #chunk, size do
        local high, low = time_of(chunk, at)
        if too_late(high, low) or #rows == most then return rows end
        if (high - from_high) * WORD + (low - from_low) >= 0 then
          table.insert(rows, string.sub(chunk, at, at + size - 1))
        end
      end
    end
    if #rows == most then return rows end
    bound = '(' .. chunks[#chunks]
  end
end

local function last_row()
  local after = redis.call('ZRANGEBYLEX', series, '[' .. ARGV[5], '+', 'LIMIT', 0, 1)[1] or ''
  for at = #after - size + 1, 9, -size do
    if not too_late(time_of(after, at)) then return string.sub(after, at, at + size - 1) end
  end
  local before = redis.call('ZREVRANGEBYLEX', series, '(' .. ARGV[5], '-', 'LIMIT', 0, 1)[1]
  return before and string.sub(before, -size)
end

if ARGV[1] == 'last' then return {last_row()} end
if ARGV[1] == 'first' then return rows_from(first_high, first_low, limit) end
local rows = rows_from(first_high, first_low, limit + 1)
if #rows <= limit then return rows end

local last = last_row()
if limit == 1 then return {last} end
local high, low = time_of(rows[1], 1)
local end_high, end_low = time_of(last, 1)
local step = ((end_high - high) * WORD + (end_low - low)) / (limit - 1)
local spread = {rows[1]}
for index = 1, limit - 2 do
  local words = math.floor(low + index * step)
  local row = rows_from(high + math.floor(words / WORD), words % WORD, 1)[1]
  if row and row ~= spread[#spread] and row ~= last then table.insert(spread, row) end
end
table.insert(spread, last)
return spread
