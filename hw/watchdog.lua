--[[
uav-companion's watchdog, for ArduCopter 4.5 and later and ArduPlane 4.6 and later.

ArduPilot never times out a commanded speed or a pause. If the companion computer falls silent while one of
its own is in force, this script undoes it and tells the ground station. It never undoes the operator's, and
does nothing outside AUTO and AUTO_RTL, or on a mission's return-to-launch item.

It also tells the companion of the operator's speed and pause, which arrive on ports that it cannot hear.

Copy it into the autopilot's scripts folder and set SCR_ENABLE to 1, or run `companion watchdog`.
All scripts share one MAVLink receive queue, so no other script may read from it.
The names of its messages are in hw/autopilot/lease.py.
]]

local VERSION = 1
local SILENCE_MS = 4000 -- the companion renews its lease twice a second
local POLL_MS = 100
local ANNOUNCE_MS = 1000
local CROSSING_MS = 2000 -- by then the companion has heard of an operator's command
local REPEAT_MS = 300 -- news of the operator goes out three times, as a message can be lost
local QUEUE_LENGTH = 25 -- the most that ArduPilot allows
local MAX_ITEMS_SCANNED = 20 -- keeps one run inside the script's time slice

local COMPANION = 191 -- MAV_COMP_ID_ONBOARD_COMPUTER
local HEARTBEAT, COMMAND_INT, COMMAND_LONG, DEBUG_VECT = 0, 75, 76, 250
local RETURN_TO_LAUNCH, CHANGE_SPEED, PAUSE_CONTINUE = 20, 178, 193
local AIRSPEED, GROUND_SPEED, DEFAULT_SPEED = 0, 1, -2
local ACCEPTED, WARNING = 0, 4
local PAUSE_SWITCH, SWITCH_HIGH = 178, 2 -- an RC switch that pauses, from Copter 4.6

local IS_PLANE = FWVersion:type() == 3
local OVERRIDE_MODES = IS_PLANE and { [10] = true } or { [3] = true, [27] = true }
local SYSTEM = param:get("MAV_SYSID") or param:get("SYSID_THISMAV")
local HAS_COMMANDS = pcall(function() return assert(gcs.run_command_int) end)

local owed -- what the companion has in force, and what the operator has asked for since
local news = {} -- for the companion, by name
local announced_ms = nil

local function forget()
  owed = { speed = false, pause = false }
end

-- The clock wraps in 32 bits, and so do differences between two of its readings.
local function now_ms()
  return millis():toint()
end

local function within(since_ms, span_ms)
  return since_ms ~= nil and now_ms() - since_ms < span_ms
end

local function tell_companion(name, value)
  news[name] = { value = value, left = 3 }
end

local function sets_route_speed(speed_type, speed)
  if IS_PLANE then
    local in_range = speed >= param:get("AIRSPEED_MIN") and speed <= param:get("AIRSPEED_MAX")
    return speed_type == AIRSPEED and (in_range or speed == DEFAULT_SPEED)
  end
  return speed_type <= GROUND_SPEED and speed > 0
end

local function on_speed(ours, speed)
  owed.speed = ours
  owed.operator_has_speed = not ours
  if not ours then
    owed.restore_speed = speed > 0 and speed or nil
    owed.operator_speed_ms = now_ms()
    tell_companion("UAVC_SPEED", speed)
  end
end

local function on_pause(ours, paused)
  if not ours then
    owed.pause = false
    owed.operator_pause_ms = paused and now_ms() or nil
    owed.operator_has_pause = paused
    tell_companion("UAVC_PAUSE", paused and 1 or 0)
  elseif not (paused and within(owed.operator_pause_ms, CROSSING_MS)) then
    owed.pause = paused
    owed.operator_has_pause = false
  end
end

local function on_command(ours, payload)
  local param1, param2 = string.unpack("<ff", payload)
  local command, target = string.unpack("<I2B", payload, 29)
  if target ~= 0 and target ~= SYSTEM then
    return
  elseif command == CHANGE_SPEED and sets_route_speed(param1, param2) then
    on_speed(ours, param2)
  elseif command == PAUSE_CONTINUE and not IS_PLANE and (param1 == 0 or param1 == 1) then
    on_pause(ours, param1 == 0)
  else
    return
  end
  if ours then
    owed.heard_ms = now_ms()
  end
end

local function on_lease(payload)
  local owes_speed, owes_resume, own_speed, name = string.unpack("<fffc10", payload, 9)
  if name ~= "UAVC_LEASE" then
    return
  end
  owed.leased = true
  owed.heard_ms = now_ms()
  owed.item = mission:get_current_nav_index()
  owed.speed = owes_speed > 0 and not owed.operator_has_speed
  owed.pause = owes_resume > 0 and not owed.operator_has_pause
  if not within(owed.operator_speed_ms, CROSSING_MS) then
    owed.restore_speed = own_speed > 0 and own_speed or nil
  end
end

-- `raw` is a mavlink_message_t as it lies in memory. MAVLink 2 leaves out a payload's trailing zeros.
local function on_message(raw)
  local length, system, component, id = string.unpack("<BxxxBBI3", raw, 4)
  local payload = raw:sub(13, 12 + length) .. string.rep("\0", 32)
  local ours = system == SYSTEM and component == COMPANION
  if id == COMMAND_LONG or id == COMMAND_INT then
    on_command(ours, payload)
  elseif ours and id == DEBUG_VECT then
    on_lease(payload)
  elseif ours and id == HEARTBEAT and not owed.leased then
    -- A heartbeat proves only that the link's loop runs, so it counts only from a service that sends no lease.
    owed.heard_ms = now_ms()
  end
end

-- The mission may have set a speed of its own since the last lease.
local function speed_to_restore()
  local current = mission:get_current_nav_index()
  for index = current - 1, math.max((owed.item or current) + 1, current - MAX_ITEMS_SCANNED), -1 do
    local item = mission:get_item(index)
    if item and item:command() == CHANGE_SPEED and sets_route_speed(item:param1(), item:param2()) then
      return item:param2() > 0 and item:param2() or nil
    end
  end
  return owed.restore_speed
end

local function restore_speed()
  local speed = speed_to_restore()
  if IS_PLANE then
    return gcs:run_command_int(CHANGE_SPEED, { p1 = AIRSPEED, p2 = speed or DEFAULT_SPEED, p3 = -1 }) == ACCEPTED
  end
  return vehicle:set_desired_speed(speed or param:get("WP_SPD") or param:get("WPNAV_SPEED") / 100)
end

local function resume()
  if rc:get_aux_cached(PAUSE_SWITCH) == SWITCH_HIGH then
    return true -- the pilot holds it now
  elseif HAS_COMMANDS then
    return gcs:run_command_int(PAUSE_CONTINUE, { p1 = 1 }) == ACCEPTED
  end
  return mission:set_current_cmd(mission:get_current_nav_index()) -- starting the item again ends a pause
end

local function hand_back()
  if mission:get_current_nav_id() == RETURN_TO_LAUNCH then
    return -- it has a speed of its own, and has ended any pause
  end
  -- The speed goes first, so that the aircraft never resumes at the companion's.
  owed.speed = owed.speed and not restore_speed()
  owed.pause = owed.pause and (owed.speed or not resume())
  if not (owed.speed or owed.pause) then
    owed.leased = false
    gcs:send_text(WARNING, "Companion silent: its speed and pause undone")
  end
end

local function talk()
  if not within(announced_ms, ANNOUNCE_MS) then
    announced_ms = now_ms()
    gcs:send_named_float("UAVC_WD", VERSION)
  end
  for name, entry in pairs(news) do
    if entry.left > 0 and not within(entry.sent_ms, REPEAT_MS) then
      entry.left = entry.left - 1
      entry.sent_ms = now_ms()
      gcs:send_named_float(name, entry.value)
    end
  end
end

local function step()
  local in_auto = arming:is_armed() and OVERRIDE_MODES[vehicle:get_mode()]
  for _ = 1, QUEUE_LENGTH do
    local raw = mavlink:receive_chan()
    if not raw then
      break
    elseif in_auto then
      on_message(raw)
    end
  end
  if not in_auto then
    forget() -- entering AUTO clears speed and pause
  elseif (owed.speed or owed.pause) and not within(owed.heard_ms, SILENCE_MS) then
    hand_back()
  end
  talk()
end

-- An error must not end the watch. It does stop the announcement, which the doctor and the status page show.
local complained = false
local function update()
  local sound, fault = pcall(step)
  if not sound and not complained then
    complained = true
    gcs:send_text(WARNING, "Companion watchdog: " .. tostring(fault))
  end
  return update, POLL_MS
end

forget()
mavlink:init(QUEUE_LENGTH, 4)
for _, id in ipairs({ HEARTBEAT, COMMAND_INT, COMMAND_LONG, DEBUG_VECT }) do
  mavlink:register_rx_msgid(id)
end
return update()
