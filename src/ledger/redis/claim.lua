-- Binds the guard, claims the event and notes the sequence number, in one step.
-- With a letter, it stores that and commits the event in place of claiming it.
-- It may be retried with the same owner. At worst, a letter without an event key is stored twice.
local event_key, guard_key, sequence_key = KEYS[1], KEYS[2], KEYS[3]
local event, owner, lease, content, guard_lifetime, number, most_behind, remember = unpack(ARGV)
local payload, event_id, position, capacity = unpack(ARGV, 9)

-- False if the route is full. queue.lua explains the keys.
local function enqueue()
  local stream, entries, waiting, _, _, order = unpack(KEYS, 4)
  if redis.call('HLEN', entries) >= tonumber(capacity) then return false end
  if redis.call('EXISTS', stream) == 0 then redis.call('XGROUP', 'CREATE', stream, 'hookproof', 0, 'MKSTREAM') end
  local id = tonumber(redis.call('XADD', stream, '0-*', 'payload', payload):sub(3))
  local time = redis.call('TIME')
  local now = time[1] * 1000 + math.floor(time[2] / 1000)
  redis.call('HSET', entries, id, cjson.encode({
    id = id, event_id = event_id ~= '' and event_id or nil, position = position,
    received = now, since = 0, due = now, attempts = 0, dead = false,
  }))
  redis.call('ZADD', waiting, id, id)
  redis.call('ZADD', order, 0, string.format('%s %020d', position, id))
  return true
end

if content ~= '' then
  -- The first content's 32 hex digits, then the first event's.
  local bound = redis.call('GET', guard_key) or content
  local first_event = bound:sub(33)
  if bound:sub(1, 32) ~= content then
    return { 'replayed', '' }
  elseif first_event ~= '' and first_event ~= event then
    return { 'bound', first_event }
  elseif redis.call('PTTL', guard_key) < tonumber(guard_lifetime) then
    redis.call('SET', guard_key, content .. event, 'PX', guard_lifetime)
  end
end

if event ~= '' then
  local state = redis.call('GET', event_key)
  if state == '1' then
    return { 'committed', '' }
  elseif state and state ~= owner then
    return { 'in_flight', '' }
  end
end
-- The letter comes before its commit, since a script that fails halfway is not undone.
if payload and not enqueue() then
  return { 'full', '' }
elseif event ~= '' then
  redis.call('SET', event_key, payload and '1' or owner, 'PX', payload and remember or lease)
end

if number == '' then
  return { 'granted', '' }
end
-- Numbers have 20 digits, which a Lua number cannot hold, so they are compared in halves.
local highest = redis.call('GET', sequence_key) or number
local behind = (highest:sub(1, 10) - number:sub(1, 10)) * 1e10 + (highest:sub(11) - number:sub(11))
if behind <= 0 or behind > tonumber(most_behind) then
  redis.call('SET', sequence_key, number, 'PX', remember)
end
return { 'granted', highest }
