-- One route's queue. The first argument names the operation; claim.lua adds the letters.
--
-- The stream holds the payloads, and its group's pending list the leases. `entries` has each
-- letter's state as JSON. The sorted sets find letters: `waiting` and `dead` by id, `retries` by
-- when they are due, and `order` by position.
local stream, entries, waiting, dead, retries, order, expected_key = unpack(KEYS)
local GROUP, CONSUMER = 'hookproof', 'gateway'
-- A larger answer might miss its deadline every time.
local ENOUGH_BYTES = 8 * 1024 * 1024
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local operations = {}

local function stream_id(id) return string.format('0-%d', id) end
local function id_of(text) return tonumber(text:match('%d+$')) end
local function rank(entry) return string.format('%s %020d', entry.position, entry.id) end
local function save(entry) redis.call('HSET', entries, entry.id, cjson.encode(entry)) end

local function load(id)
  local text = id and redis.call('HGET', entries, id)
  return text and cjson.decode(text)
end

local function with_payload(entry)
  local id = stream_id(entry.id)
  return { cjson.encode(entry), redis.call('XRANGE', stream, id, id)[1][2][2] }
end

local function oldest_age()
  local oldest = load(redis.call('ZRANGE', waiting, 0, 0)[1])
  return oldest and now - oldest.received or 0
end

local function is_leased(entry)
  local id = stream_id(entry.id)
  return #redis.call('XPENDING', stream, GROUP, id, id, 1) > 0
end

local function unlist(entry)
  redis.call('XACK', stream, GROUP, stream_id(entry.id))
  redis.call('ZREM', order, rank(entry))
  for _, set in ipairs({ waiting, dead, retries }) do redis.call('ZREM', set, entry.id) end
end

local function remove(entry)
  unlist(entry)
  redis.call('HDEL', entries, entry.id)
  redis.call('XDEL', stream, stream_id(entry.id))
end

local function schedule(entry, due)
  entry.due = due
  redis.call('ZADD', retries, due, entry.id)
end

-- Leases that have run out belong to a replica that died.
local function take_over(lease)
  for _, pending in ipairs(redis.call('XPENDING', stream, GROUP, 'IDLE', lease, '-', '+', 100)) do
    redis.call('XACK', stream, GROUP, pending[1])
    redis.call('ZADD', retries, now, id_of(pending[1]))
  end
end

local function lease_out(entry, lease)
  redis.call('XCLAIM', stream, GROUP, CONSUMER, 0, stream_id(entry.id), 'FORCE', 'JUSTID')
  redis.call('ZREM', retries, entry.id)
  entry.attempts, entry.due = entry.attempts + 1, now + lease
  if entry.since == 0 then entry.since = now end
  save(entry)
  return with_payload(entry)
end

local function head(lease)
  take_over(lease)
  local first = redis.call('ZRANGE', order, 0, 0)[1]
  if first and redis.call('XPENDING', stream, GROUP)[1] == 0 then
    local expected = redis.call('GET', expected_key) or ''
    local in_turn = redis.call('ZRANGE', order, '[' .. expected, '+', 'BYLEX', 'LIMIT', 0, 1)
    local entry = load(math.min(id_of(first), id_of(in_turn[1] or first)))
    return entry, math.max(0, (redis.call('ZSCORE', retries, entry.id) or now) - now)
  end
end

function operations.take_due(lease, limit)
  take_over(lease)
  local jobs, bytes = {}, 0
  local function take(entry)
    jobs[#jobs + 1] = lease_out(entry, lease)
    bytes = bytes + #jobs[#jobs][2]
  end
  local function take_retries(count)
    for _, id in ipairs(redis.call('ZRANGE', retries, 0, now, 'BYSCORE', 'LIMIT', 0, count)) do
      if bytes < ENOUGH_BYTES then take(load(id)) end
    end
  end
  -- Half and half, so that neither old failures nor new letters keep the others waiting.
  take_retries(math.floor((limit + now % 2) / 2))
  local read = true
  for _ = #jobs + 1, tonumber(limit) do
    if bytes >= ENOUGH_BYTES then break end
    read = redis.call('XREADGROUP', 'GROUP', GROUP, CONSUMER, 'COUNT', 1, 'NOACK', 'STREAMS', stream, '>')
    if not read then break end
    local entry = load(id_of(read[1][2][1][1]))
    -- One that was tried while the route delivered in order is among the retries already.
    if entry.attempts == 0 then take(entry) end
  end
  take_retries(limit - #jobs)
  local next_due = redis.call('ZRANGE', retries, 0, 0, 'WITHSCORES')[2]
  return { jobs, read and 0 or next_due and math.max(0, next_due - now) or false }
end

function operations.take_head(lease, id, expected)
  local entry, ready_in = head(lease)
  local stands = entry and entry.id == tonumber(id) and (redis.call('GET', expected_key) or '') == expected
  return { stands and ready_in == 0 and { lease_out(entry, lease) } or {}, 0 }
end

function operations.line(lease)
  local entry, ready_in = head(lease)
  return entry and { cjson.encode(entry), ready_in, oldest_age(), redis.call('GET', expected_key) or '' }
end

function operations.finish(id, attempts, fate, after, error, expected)
  local entry = load(id)
  if not entry or fate ~= 'delivered' and not (entry.attempts == tonumber(attempts) and is_leased(entry)) then
    return
  end
  entry.last_error = error
  if fate == 'delivered' then
    remove(entry)
  elseif fate == 'dead' then
    unlist(entry)
    entry.dead = true
    redis.call('ZADD', dead, entry.id, entry.id)
    save(entry)
  else
    redis.call('XACK', stream, GROUP, stream_id(entry.id))
    schedule(entry, now + after)
    save(entry)
  end
  if expected ~= '' then redis.call('SET', expected_key, expected) end
end

function operations.backlog()
  return { redis.call('ZCARD', waiting), redis.call('ZCARD', dead), oldest_age() }
end

function operations.list(which, after, limit)
  local set = which == 'dead' and dead or waiting
  local ids = redis.call('ZRANGE', set, '(' .. after, '+inf', 'BYSCORE', 'LIMIT', 0, limit)
  return #ids > 0 and redis.call('HMGET', entries, unpack(ids)) or {}
end

function operations.show(id)
  local entry = load(id)
  return entry and with_payload(entry)
end

function operations.replay(id)
  local entry = load(id)
  if entry and entry.dead then
    entry.dead, entry.since, entry.position = false, 0, '-' .. entry.position:match('%d*$')
    redis.call('ZREM', dead, id)
    redis.call('ZADD', waiting, id, id)
    redis.call('ZADD', order, 0, rank(entry))
  end
  if entry and entry.attempts > 0 and not is_leased(entry) then
    schedule(entry, now)
    save(entry)
  end
  return entry and 1
end

function operations.drop(id)
  local entry = load(id)
  if entry then remove(entry) end
  return entry and 1
end

-- Before a route's first letter there is no stream, and so nothing to do or to find.
if redis.call('EXISTS', stream) == 1 then
  return operations[ARGV[1]](unpack(ARGV, 2))
end
