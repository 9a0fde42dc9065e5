-- Commits the event for `remember` milliseconds, or releases it if that is empty.
-- Another owner's claim is left alone.
local owner, remember = unpack(ARGV)
local state = redis.call('GET', KEYS[1])

if remember ~= '' and (state == owner or not state) then
  redis.call('SET', KEYS[1], '1', 'PX', remember)
elseif state == owner then
  redis.call('DEL', KEYS[1])
end
