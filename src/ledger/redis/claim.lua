-- Binds the guard, claims the event and notes the sequence number, in one step.
-- Running it twice with one owner is harmless, so it may be retried.
local event_key, guard_key, sequence_key = KEYS[1], KEYS[2], KEYS[3]
local event, owner, lease, content, guard_lifetime, number, most_behind, remember = unpack(ARGV)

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
  redis.call('SET', event_key, owner, 'PX', lease)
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
