-- For wrk: a distinct, signed XProtect event in every request.
-- Arguments: the secret, the body's size, a tag that keeps ids apart between runs, and the number of routes.
local ffi = require("ffi")
ffi.cdef([[
  const void *EVP_sha256(void);
  char *HMAC(const void *hash, const char *key, int key_size, const char *text, size_t size, char *mac, void *);
  int EVP_EncodeBlock(char *text, const char *bytes, int size);
]])
local mac, signature = ffi.new("char[32]"), ffi.new("char[45]")
local secret, tag, routes, rest
local sent = 0

local function opening()
  return ('{"Event":{"EventHeader":{"ID":"%s-%010d",'):format(tag, sent)
end

function init(arguments)
  local size
  secret, size, tag, routes = arguments[1], tonumber(arguments[2]), arguments[3], tonumber(arguments[4])
  local members = {}
  for number = 1, (size - #opening() - 24) / 50 do
    members[number] = ('"Field%05d":"6c1f0b52-7d3e-4a98-b2c4-0e5f8a71d9",'):format(number)
  end
  local filled = table.concat(members) .. '"Name":"'
  rest = filled .. ("x"):rep(size - #opening() - #filled - 4) .. '"}}}'
end

function request()
  sent = sent + 1
  local body = opening() .. rest
  ffi.C.HMAC(ffi.C.EVP_sha256(), secret, #secret, body, #body, mac, nil)
  ffi.C.EVP_EncodeBlock(signature, mac, 32)
  return wrk.format("POST", "/hooks/" .. sent % routes, {
    ["Content-Type"] = "application/json",
    ["X-Hub-Signature-256"] = "sha256=" .. ffi.string(signature),
  }, body)
end
