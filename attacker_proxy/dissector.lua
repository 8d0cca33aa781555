-- Wireshark's dissector for the files of `safetrack run --capture`. It reads versions 1 to 4 of the wire.
--
--     safetrack dissector > safetrack.lua
--     wireshark -X lua_script:safetrack.lua capture.pcapng

local PORT, TAG_SIZE, DEEPEST = 45450, 32, 8
local KINDS = { [0] = "hello", "measurement", "actuation" }
local MODES = { [0] = "network", "hold", "emergency", "local", "filtered" }
-- The fields of each kind of body, in their order on the wire.
local BODIES = {
  [0] = { "nonce", "echo", "design", "auth", "period" },
  { "step", "values", "applied", "mode", "listening", "disturbed", "estimate", "disturbances", "received" },
  { "step", "values", "setpoint", "preview" },
}

local protocol = Proto("safetrack", "safetrack")
local fields, types = {}, {}
local function declare(type_name, maker, names, ...)
  for _, name in ipairs(names) do
    fields[name], types[name] = maker("safetrack." .. name, name, ...), type_name
  end
end
declare("whole", ProtoField.uint64, { "tick", "step" })
declare("whole", ProtoField.uint8, { "messages", "version" })
declare("whole", ProtoField.uint8, { "kind" }, base.DEC, KINDS)
declare("whole", ProtoField.uint8, { "mode" }, base.DEC, MODES)
declare("numbers", ProtoField.double, { "values", "applied", "estimate", "disturbances", "received", "setpoint" })
declare("number", ProtoField.double, { "period" })
declare("boolean", ProtoField.bool, { "listening", "disturbed", "auth" })
declare("bytes", ProtoField.bytes, { "nonce", "echo", "tag", "message" })
declare("text", ProtoField.string, { "design" })
declare("array", ProtoField.string, { "preview" })
protocol.fields = fields
local malformed = ProtoExpert.new("safetrack.malformed", "Malformed", expert.group.MALFORMED, expert.severity.WARN)
protocol.experts = { malformed }

-- MessagePack's first bytes that are followed by a number: what they begin, and that number's size.
local SIZED = {
  [0xc4] = { "bytes", 1 }, [0xc5] = { "bytes", 2 }, [0xc6] = { "bytes", 4 },
  [0xca] = { "float", 4 }, [0xcb] = { "float", 8 },
  [0xcc] = { "whole", 1 }, [0xcd] = { "whole", 2 }, [0xce] = { "whole", 4 }, [0xcf] = { "whole", 8 },
  [0xd0] = { "signed", 1 }, [0xd1] = { "signed", 2 }, [0xd2] = { "signed", 4 }, [0xd3] = { "signed", 8 },
  [0xd9] = { "text", 1 }, [0xda] = { "text", 2 }, [0xdb] = { "text", 4 },
  [0xdc] = { "array", 2 }, [0xdd] = { "array", 4 },
}

-- The type of the item at an offset, its value or length, and the offset after those.
local function head(bytes, at)
  local first = bytes(at, 1):uint()
  if first < 0x80 then return "whole", first, at + 1 end
  if first >= 0xe0 then return "number", first - 256, at + 1 end
  if first >= 0x90 and first < 0xa0 then return "array", first - 0x90, at + 1 end
  if first >= 0xa0 and first < 0xc0 then return "text", first - 0xa0, at + 1 end
  if first == 0xc0 then return "nil", nil, at + 1 end
  if first == 0xc2 or first == 0xc3 then return "boolean", first == 0xc3, at + 1 end
  local sized = assert(SIZED[first])
  local range, after = bytes(at + 1, sized[2]), at + 1 + sized[2]
  if sized[1] == "float" then return "number", range:float(), after end
  if sized[1] == "signed" then
    local value = range:len() == 8 and range:int64():tonumber() or range:int()
    return value >= 0 and "whole" or "number", value, after
  end
  return sized[1], range:uint64():tonumber(), after
end

-- One item, and the offset after it. It raises an error for what no message holds.
local function read(bytes, at, depth)
  assert(depth < DEEPEST)
  local type_name, value, after = head(bytes, at)
  if type_name == "array" then
    local count = value
    value = {}
    for place = 1, count do value[place], after = read(bytes, after, depth + 1) end
  elseif type_name == "bytes" or type_name == "text" then
    assert(after + value <= bytes:len())
    value, after = value > 0 and bytes(after, value) or nil, after + value
  end
  return { type = type_name, value = value, range = bytes(at, after - at) }, after
end

local function read_array(bytes)
  local item, after = read(bytes, 0, 0)
  assert(item.type == "array" and after == bytes:len())
  return item.value
end

local function number_in(item)
  assert(item.type == "number" or item.type == "whole")
  return item.value
end

local function as_text(item)
  if item.type ~= "array" then return string.format("%.6g", number_in(item)) end
  local parts = {}
  for place, each in ipairs(item.value) do parts[place] = as_text(each) end
  return "[" .. table.concat(parts, ", ") .. "]"
end

local function add(tree, name, item)
  local field, wanted = fields[name], types[name]
  if item.type == "nil" then return end
  if wanted == "numbers" then
    assert(item.type == "array")
    for place, each in ipairs(item.value) do
      tree:add(field, each.range, number_in(each)):set_text(string.format("%s[%d]: %.15g", name, place, each.value))
    end
  elseif wanted == "number" then
    tree:add(field, item.range, number_in(item))
  else
    assert(item.type == wanted)
    if wanted == "array" then
      tree:add(field, item.range, as_text(item))
    elseif name == "tick" or name == "step" then
      tree:add(field, item.range, UInt64.new(item.value))
    elseif wanted == "whole" or wanted == "boolean" then
      tree:add(field, item.range, item.value)
    elseif item.value then
      tree:add(field, item.value)
    end
  end
end

-- Returns the message in a few words.
local function add_message(tree, payload)
  local size = payload:len()
  assert(size > 1 + TAG_SIZE)
  local body = read_array(payload(1, size - 1 - TAG_SIZE):tvb())
  local kind = number_in(body[1])
  local names = assert(BODIES[kind])
  tree:add(fields.version, payload(0, 1))
  add(tree, "kind", body[1])
  for place = 2, #body do add(tree, assert(names[place - 1]), body[place]) end
  local tag = tree:add(fields.tag, payload(size - TAG_SIZE, TAG_SIZE))
  if not payload:raw(size - TAG_SIZE, TAG_SIZE):find("[^\0]") then tag:set_text("tag: none, all zeros") end
  if kind == 0 then return "hello" end
  local words = string.format("%s of step %.0f: %s", KINDS[kind], body[2].value, as_text(body[3]))
  return kind == 1 and words .. ", mode " .. MODES[body[5].value] or words
end

local function add_frame(tree, bytes)
  local frame, words = read_array(bytes), {}
  assert(#frame == 2 and frame[2].type == "array")
  add(tree, "tick", frame[1])
  tree:add(fields.messages, frame[2].range, #frame[2].value)
  for place, item in ipairs(frame[2].value) do
    assert(item.type == "bytes")
    local message = tree:add(fields.message, item.value or item.range)
    local is_well_formed, summary = pcall(function() return add_message(message, item.value:tvb()) end)
    if not is_well_formed then message:add_proto_expert_info(malformed) end
    words[place] = is_well_formed and summary or "malformed message"
    message:set_text(words[place])
  end
  return #words > 0 and table.concat(words, " | ") or "no message"
end

function protocol.dissector(bytes, packet, root)
  local tree = root:add(protocol, bytes())
  local is_well_formed, summary = pcall(add_frame, tree, bytes)
  if not is_well_formed then tree:add_proto_expert_info(malformed) end
  packet.cols.protocol = "safetrack"
  packet.cols.info = is_well_formed and summary or "malformed frame"
end

DissectorTable.get("udp.port"):add(PORT, protocol)
