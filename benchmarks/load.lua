-- Posts the lines of a file in turn.
require("summary")

local requests, position = {}, 0

function init(arguments)
  for body in io.lines(arguments[1]) do
    requests[#requests + 1] = wrk.format("POST", nil, nil, body)
  end
end

function request()
  position = position % #requests + 1
  return requests[position]
end
