-- What can be folded now: the unbroken run of scored entries after the checkpoint.
-- ARGV: the token of the caller's copy of the state, 1 if it wants the state even with nothing
-- to fold, the longest run, then the ids whose scores it holds itself.
-- The state is large, and is sent only if that copy is out of date.
local token = state('revision')
if not token then return false end

local held = {}
for i = 4, #ARGV do held[ARGV[i]] = '' end

local run, last = {}, state('checkpoint')
local available = #ARGV - 3 + redis.call('HLEN', key.scores)
for _ = 1, math.min(tonumber(ARGV[3]), available) do
  local entry = entry_after(key.snapshots, last)
  local score = entry and (held[entry[1]] or redis.call('HGET', key.scores, entry[1]))
  if not score then break end
  last = entry[1]
  table.insert(run, {last, score})
end

local copy = false
if token ~= ARGV[1] and (#run > 0 or ARGV[2] == '1') then
  copy = {state('memory'), redis.call('HGETALL', key.evidence),
    redis.call('HMGET', key.trends, 'minute', 'quarter')}
end
return {token, state('model'), state('resets'), now_ms(), backlog(), run, copy}
