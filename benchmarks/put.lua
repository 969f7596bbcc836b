-- Registers a new document with each request. The arguments are a prefix for their names, and the number of folders.
require("summary")

local prefix, folders, count = nil, nil, 0

function init(arguments)
  prefix, folders = arguments[1], tonumber(arguments[2])
end

function request()
  count = count + 1
  return wrk.format("PUT", "/resources/document:" .. prefix .. count, nil, '{"parent": "folder:f' .. count % folders .. '"}')
end
