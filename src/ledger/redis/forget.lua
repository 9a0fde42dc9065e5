-- One step of a scan for committed events to delete. The key only leads it to the route's node.
local cursor, keys = unpack(redis.call('SCAN', ARGV[1], 'MATCH', KEYS[1] .. '*', 'COUNT', 5000))
local forgotten = 0
for _, key in ipairs(keys) do
  if redis.call('GET', key) == '1' then forgotten = forgotten + redis.call('DEL', key) end
end
return { cursor, forgotten }
