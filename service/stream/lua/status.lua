-- One consistent view of a grid. ARGV: how recently a worker must have reported, in ms.
local checkpoint = state('checkpoint')
if not checkpoint then return false end

local function first_after(stream, id) return (entry_after(stream, id) or {false})[1] end
local function queue(way, length, head)
  return {length, head, unpack(redis.call('HMGET', ledger[way], 'progress', 'lost'))}
end

-- The oldest entry that waits. XPENDING names it without copying it, if a worker has it.
local head = redis.pcall('XPENDING', key.snapshots, GROUP)[2]
if not head or not is_after(head, checkpoint) then head = first_after(key.snapshots, checkpoint) end
local workers = redis.call('ZCOUNT', key.workers, now_ms() - ARGV[1], '+inf')
return {now_ms(), state('since'), state('model'), checkpoint, workers, state('memory'),
  state('verdict'), queue('snapshots', backlog(), head),
  queue('points', redis.call('XLEN', key.points), first_after(key.points, '0-0')), last_event()}
