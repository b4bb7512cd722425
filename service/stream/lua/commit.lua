-- Applies a worker's step on one way in, if its ledger is still at the revision that it began from.
-- ARGV: the way in, the expected revision, the next one, the entries done with, then commands,
-- each as its length, its name, the short name of its key and its arguments.
-- Returns -1 if beaten, else how many scores wait.
local way, done = ARGV[1], tonumber(ARGV[4])
if redis.call('HGET', ledger[way], 'revision') ~= ARGV[2] then return -1 end

local i = 5
while i <= #ARGV do
  local last, name, target = i + ARGV[i], ARGV[i + 1], key[ARGV[i + 2]]
  if name == 'CAPTURE' then
    local id = ARGV[i + 4]
    local entry = redis.call('XRANGE', key.snapshots, id, id)[1]
    local data = entry and as_table(entry[2]).data
    if data then redis.call('HSET', target, ARGV[i + 3], id .. ' ' .. data) end
    local verdict = redis.call('XRANGE', key.verdicts, id, id)[1]
    if verdict then
      local fields = as_table(verdict[2])
      redis.call('HSET', key.replays, ARGV[i + 3], fields.data .. '\n' .. (fields.outputs or ''))
    end
  elseif name == 'KEEP' then
    local capture = redis.call('HGET', key.captures, ARGV[i + 4])
    if capture then redis.call('HSET', target, ARGV[i + 3], capture) end
  elseif name == 'TREND' then
    -- A trend that has outlived the rest of the grid's keys may refuse the id.
    redis.pcall('XADD', target, 'MAXLEN', ARGV[i + 3], ARGV[i + 4], 'data', ARGV[i + 5])
  elseif name == 'XACK' then
    -- Lua does not roll back, so a group that someone has removed must not stop the script.
    redis.pcall(name, target, GROUP, unpack(ARGV, i + 3, last))
  else
    redis.call(name, target, unpack(ARGV, i + 3, last))
  end
  i = last + 1
end

redis.call('HSET', ledger[way], 'revision', ARGV[3])
if done > 0 then
  redis.call('HINCRBY', ledger[way], 'accounted', done)
  redis.call('HSET', ledger[way], 'progress', now_ms())
  -- The assembler's turn stays with the worker that has its state at hand.
  local holder = string.match(redis.call('HGET', key.turns, way) or '', '%d+ %d+ (.+)')
  redis.call('HDEL', key.turns, way)
  if way == 'points' and holder then take_turn(way, holder, 0, false) end
end
return redis.call('HLEN', key.scores)
