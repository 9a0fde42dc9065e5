std = "lua51"
files["src"] = { read_globals = { "ARGV", "KEYS", "cjson", "redis" } }
files["benches"] = { std = "luajit", globals = { "init", "request" }, read_globals = { "wrk" } }
