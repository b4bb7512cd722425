-- Put before every script. KEYS is always all of one grid's keys, in the order of keys.KEYS.

local key = {}
for _, full_name in ipairs(KEYS) do key[string.match(full_name, '[%w-]+$')] = full_name end
local GROUP = 'workers'
local EXCERPT_BYTES = 2048

-- Each way in has a ledger: a hash with its revision, and the counts that audit.lua checks.
local ledger = {snapshots = key.state, points = key.assembler}

local function state(field) return redis.call('HGET', key.state, field) end

local function now_ms()
  local time = redis.call('TIME')
  return time[1] * 1000 + math.floor(time[2] / 1000)
end

-- The stream holds the unprocessed entries, after the last few processed ones.
local function backlog()
  return math.max(0, redis.call('XLEN', key.snapshots) - (state('kept') or 0))
end

-- Entry ids are compared as text, because Lua's numbers are too short for them.
local function is_after(id, other)
  local function padded(text)
    return (string.gsub(text, '%d+', function(n) return string.rep('0', 20 - #n) .. n end))
  end
  return padded(id) > padded(other)
end

local function as_table(pairs_list)
  local fields = {}
  for i = 1, #pairs_list, 2 do fields[pairs_list[i]] = pairs_list[i + 1] end
  return fields
end

-- Redis calls it an error to ask for what follows the last possible id.
local function entry_after(stream, id)
  return redis.pcall('XRANGE', stream, '(' .. id, '+', 'COUNT', 1)[1]
end

local function last_event()
  return (redis.call('XREVRANGE', key.events, '+', '-', 'COUNT', 1)[1] or {false})[1]
end

-- An entry as a worker gets it. Of an oversized one, only the start leaves Redis.
local function delivered(entry, most_bytes)
  local fields = as_table(entry[2])
  local data, size = fields.data or false, #(fields.data or '')
  if size > most_bytes then data = string.sub(data, 1, EXCERPT_BYTES) end
  return {entry[1], data, size, string.sub(fields.refused or '', 1, 8 * EXCERPT_BYTES)}
end

local function ensure_group()
  local checkpoint = state('checkpoint')
  local fresh = redis.call('EXISTS', key.snapshots) == 0
  redis.pcall('XGROUP', 'CREATE', key.snapshots, GROUP, checkpoint, 'MKSTREAM')
  if fresh and checkpoint ~= '0-0' then
    -- New entries must follow the checkpoint even if the clock has gone back.
    redis.call('XSETID', key.snapshots, checkpoint)
    redis.call('HSET', key.state, 'kept', 0)
  end
end

-- Gives a job to one worker at a time, so that a crash in it can be counted. Returns false while
-- it is another's turn, else how many workers in a row have vanished with it in hand.
local function take_turn(job, worker, patience_ms, has_work)
  local record = redis.call('HGET', key.turns, job) or ''
  local since, deaths, holder = string.match(record, '(%d+) (%d+) (.+)')
  local age = math.abs(now_ms() - (since or 0))
  if holder == worker and deaths == '0' and age < patience_ms / 4 then return 0 end
  local taken_over = holder and holder ~= worker
  if taken_over and age < patience_ms then return false end
  deaths = taken_over and has_work and deaths + 1 or 0
  redis.call('HSET', key.turns, job, string.format('%.0f %d %s', now_ms(), deaths, worker))
  return deaths
end
