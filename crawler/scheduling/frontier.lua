-- One crawl's frontier. ARGV[1] names a step below, and ARGV[2] holds its arguments as JSON. See frontier.py.
--
--   record   hash  the crawl's state, and how much of each budget is spent
--   urls     hash  every URL met -> "<status> <depth, or - if it was not followed> <detail>"
--   counts   hash  status -> how many URLs have it
--   entries  hash  unfinished URL -> its entry. Each is in exactly one of queue, later and leases
--   queue    zset  "<host> <rank> <order> <url>", sorted as text, so that each host's URLs form one range
--   hosts    zset  host with queued URLs -> when it is due; infinite while all its leases are out
--   later    zset  URL -> when to try it again
--   leases   zset  URL -> when its lease lapses
--   busy     hash  host -> leases out
--   lapses   hash  URL -> leases that lapsed
--   causes   hash  "count <cause>" -> URLs that ended with a problem, "example <cause>" -> the latest. See statuses.py
--   failed   hash  URL that `crawls retry` can take up -> its entry
--   unfinished  hash  host -> its entries
--   troubles    hash  failing host -> {retried = entries being retried, down = whether all wait, reason, next_try}
local record, urls, counts, entries, queue, hosts, later, leases, busy, lapses, causes, failed, unfinished, troubles =
  unpack(KEYS)
local state = redis.call('HGET', record, 'state')
local steps = {}
local function after_close(_host) end -- Replaced in focus/frontier.lua.

local function number_in(hash, field) return tonumber(redis.call('HGET', hash, field) or 0) end

local function decrease(hash, field)
  if redis.call('HINCRBY', hash, field, -1) <= 0 then redis.call('HDEL', hash, field) end
end

local function status_of(url)
  local status, depth = string.match(redis.call('HGET', urls, url) or '', '^(%S+) (%S+)')
  return status, tonumber(depth or '-')
end

local function cause_of(status, detail)
  if not status or detail == '' or status == 'queued' or status == 'redirected' then return nil end
  return status .. ' ' .. (string.match(detail, '^HTTP %d+$') or '')
end

local function set_status(url, status, depth, detail)
  local old, old_detail = string.match(redis.call('HGET', urls, url) or '', '^(%S+) %S+ (.*)')
  if old then decrease(counts, old) end
  local old_cause, cause = cause_of(old, old_detail), cause_of(status, detail)
  if old_cause then
    decrease(causes, 'count ' .. old_cause)
    redis.call('HDEL', causes, 'example ' .. old_cause)
  end
  if cause then
    redis.call('HINCRBY', causes, 'count ' .. cause, 1)
    redis.call('HSET', causes, 'example ' .. cause, url .. '\n' .. detail)
  end
  redis.call('HINCRBY', counts, status, 1)
  redis.call('HSET', urls, url, status .. ' ' .. depth .. ' ' .. detail)
end

local function entry_of(url) return cjson.decode(redis.call('HGET', entries, url)) end

-- Add to the host's entries that are being retried, and say whether its other entries wait too.
local function set_trouble(host, added, down, reason, seconds)
  local stored = redis.call('HGET', troubles, host)
  if not stored and not reason then return end
  local trouble = stored and cjson.decode(stored) or {retried = 0, next_try = 0}
  trouble.retried, trouble.down, trouble.reason = math.max(trouble.retried + added, 0), down, reason or trouble.reason
  if seconds and (down or trouble.next_try <= now or now + seconds < trouble.next_try) then
    trouble.next_try = now + seconds
  end
  if trouble.retried == 0 and not down then return redis.call('HDEL', troubles, host) end
  redis.call('HSET', troubles, host, cjson.encode(trouble))
end

-- Breadth first, with sitemaps and feeds before the pages. Retries come last, so broken URLs do not block the others.
local function enqueue(entry, at_front)
  local rank = entry.kind == 'page' and entry.depth + 1 or 0
  if entry.failures > 0 then rank = 0x10000000 + entry.failures end
  local order = at_front and 0 or redis.call('HINCRBY', record, 'order', 1)
  redis.call('ZADD', queue, 0, entry.host .. string.format(' %08x %010x ', rank, order) .. entry.url)
  redis.call('ZADD', hosts, 'NX', now, entry.host)
end

local function open(entry)
  set_status(entry.url, 'queued', entry.depth, '')
  redis.call('HSET', entries, entry.url, cjson.encode(entry))
  redis.call('HDEL', failed, entry.url)
  redis.call('HINCRBY', unfinished, entry.host, 1)
  enqueue(entry)
end

local function close(entry, status, detail, can_retry)
  set_status(entry.url, status, entry.depth, detail)
  decrease(unfinished, entry.host)
  set_trouble(entry.host, entry.failures > 0 and -1 or 0, false)
  if can_retry then
    entry.failures, entry.missing_part = 0, nil
    redis.call('HSET', failed, entry.url, cjson.encode(entry))
  end
  redis.call('HDEL', entries, entry.url)
  redis.call('HDEL', lapses, entry.url)
  after_close(entry.host)
end

-- The URL's entry, or nil if it is not leased: a repeated or very late report changes nothing.
local function end_lease(url)
  if redis.call('ZREM', leases, url) == 0 then return nil end
  local entry = entry_of(url)
  decrease(busy, entry.host)
  if redis.call('ZSCORE', hosts, entry.host) == 'inf' then redis.call('ZADD', hosts, now, entry.host) end
  return entry
end

local function spend_budget(entry, page_limit)
  if entry.redirects ~= '' then return true end
  if number_in(record, 'pages') >= page_limit then return false end
  if entry.kind == 'page' or entry.kind == 'listed' then return redis.call('HINCRBY', record, 'pages', 1) end
  return redis.call('HINCRBY', record, 'listings', 1) <= math.max(page_limit, 1000)
end

function steps.admit(a)
  local over_limit = {}
  local function leave(url, status)
    if not status_of(url) and number_in(counts, status) < a.kept then set_status(url, status, '-', '') end
  end
  for _, entry in ipairs(a.entries) do
    local status, depth = status_of(entry.url)
    if not depth then
      if not spend_budget(entry, a.page_limit) then
        leave(entry.url, 'page_limit')
        table.insert(over_limit, entry.url)
      elseif entry.kind == 'listed' then
        set_status(entry.url, 'listed', 0, '')
      else
        open(entry)
      end
    elseif a.depth_matters and entry.kind == 'page' and entry.depth < depth then
      -- A shorter way to a known page, which may bring its links within the depth limit.
      if status == 'queued' then
        entry.failures = entry_of(entry.url).failures
        redis.call('HSET', entries, entry.url, cjson.encode(entry))
        set_status(entry.url, 'queued', entry.depth, '')
      else
        open(entry)
      end
    end
  end
  for url, status in pairs(a.unfollowed) do leave(url, status) end
  return over_limit
end

local function take_back_lapsed(most_lapses)
  for place, url in ipairs(redis.call('ZRANGEBYSCORE', leases, '-inf', now, 'LIMIT', 0, 200)) do
    local entry, times = end_lease(url), redis.call('HINCRBY', lapses, url, 1)
    if times >= most_lapses then
      close(entry, 'set_aside', 'Its crawler died ' .. times .. ' times.', true)
    else
      -- Repeat suspects go one by one, so that a page which kills crawlers takes no neighbour down with it.
      redis.call('ZADD', later, times > 2 and now + place or now, url)
    end
  end
end

function steps.claim(a)
  if state ~= 'running' then return {} end
  take_back_lapsed(a.most_lapses)
  for _, url in ipairs(redis.call('ZRANGEBYSCORE', later, '-inf', now, 'LIMIT', 0, 200)) do
    redis.call('ZREM', later, url)
    enqueue(entry_of(url))
  end
  -- The reply begins with the epoch, which changes if Redis loses the frontier and it is made again.
  redis.call('HSETNX', record, 'epoch', tostring(now))
  local claimed = {}
  for _, host in ipairs(redis.call('ZRANGEBYSCORE', hosts, '-inf', now, 'LIMIT', 0, a.wanted)) do
    if #claimed == a.wanted then break end
    local free = math.max(a.per_host - number_in(busy, host), 0)
    local room = math.min(free, a.wanted - #claimed, a.delay > 0 and 1 or free)
    local places = redis.call('ZRANGEBYLEX', queue, '[' .. host .. ' ', '(' .. host .. '!', 'LIMIT', 0, room + 1)
    for n = 1, math.min(room, #places) do
      local url = string.match(places[n], '^%S* %x+ %x+ (.*)')
      redis.call('ZREM', queue, places[n])
      redis.call('ZADD', leases, now + a.seconds, url)
      redis.call('HINCRBY', busy, host, 1)
      table.insert(claimed, redis.call('HGET', entries, url))
    end
    if #places <= room then
      redis.call('ZREM', hosts, host)
    else
      redis.call('ZADD', hosts, room == free and 'inf' or now + a.delay, host)
    end
  end
  table.insert(claimed, 1, redis.call('HGET', record, 'epoch'))
  return claimed
end

function steps.renew(a)
  for _, url in ipairs(a.urls) do redis.call('ZADD', leases, 'XX', now + a.seconds, url) end
end

function steps.finish(a)
  local entry = end_lease(a.url)
  if not entry then return end
  if entry.depth < a.depth then enqueue(entry) else close(entry, a.status, a.detail, a.can_retry) end
end

function steps.retry(a)
  local entry = end_lease(a.url)
  if not entry then return end
  local down = a.host_seconds > 0
  local is_alone = number_in(unfinished, entry.host) <= 1
  local seconds = down and math.max(a.host_seconds, is_alone and a.seconds or 0) or a.seconds
  set_trouble(entry.host, entry.failures == 0 and 1 or 0, down, a.detail, seconds)
  if down then redis.call('ZADD', hosts, 'XX', now + a.host_seconds, entry.host) end
  entry.failures, entry.missing_part = entry.failures + 1, a.missing_part
  redis.call('HSET', entries, a.url, cjson.encode(entry))
  set_status(a.url, 'queued', entry.depth, a.detail)
  redis.call('ZADD', later, now + a.seconds, a.url)
end

function steps.put_back(a)
  local entry = end_lease(a.url)
  if not entry then return end
  enqueue(entry, true)
  redis.call('ZADD', hosts, now + a.seconds, entry.host)
  if a.outage ~= '' then set_trouble(entry.host, 0, true, a.outage, a.seconds) end
end

-- Queue URLs that ended badly once more. They have already been counted against the page limit.
function steps.reopen(a)
  local reopened = {}
  for _, wanted in ipairs(a.urls) do
    local stored = redis.call('HGET', failed, wanted.url)
    local entry = stored and cjson.decode(stored) or wanted.fallback
    if entry ~= cjson.null and status_of(wanted.url) == wanted.status then
      open(entry)
      table.insert(reopened, entry.host)
    end
  end
  return reopened
end

-- Make some of the entries that wait for a retry due now. Returns how many.
function steps.hurry()
  for _, host in ipairs(redis.call('HKEYS', troubles)) do
    set_trouble(host, 0, cjson.decode(redis.call('HGET', troubles, host)).down, nil, 0)
    redis.call('ZADD', hosts, 'XX', now, host)
  end
  local waiting = redis.call('ZRANGEBYSCORE', later, now + 1, '+inf', 'LIMIT', 0, 5000)
  for _, url in ipairs(waiting) do redis.call('ZADD', later, now, url) end
  return #waiting
end
