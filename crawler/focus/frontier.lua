-- Follows ../scheduling/frontier.lua in the script of a focused crawl. ARGV[3] holds the FocusPolicy of frontier.py.
--
-- A link waits as a candidate, which costs nothing. Choosing one spends a page and makes it an ordinary entry.
--
--   candidates  hash  page name -> {url, depth, home, barren_hops, parent_shape, host, weight, endorsed, order}
--   ranked      zset  "<host> <rank> <order> <page name>", sorted as text, so that a host's best link comes first
--   host_stats  hash  host -> {site, number, pages, credit, candidates, next_at, level}
--   site_pages  hash  registrable domain -> pages spent on it
--   promising   zset  host that can be asked now -> the chance that its best link shows a copy
--   unexplored  zset  the same hosts, while within their share -> how well known they are
--   resting     zset  host that cannot be asked now -> when to look at it again
--   awaited     zset  the same hosts -> their chance
--   outlinks    hash  recent page's name -> the names of the candidates that it links to
--   recent      list  the names of those pages
-- The last four keys are described in backends/copy_reports.py.
local candidates, ranked, host_stats, site_pages, promising, unexplored, resting, awaited, outlinks, recent,
  focus, reports, _, _ = unpack(KEYS, #KEYS - 13)
local policy = cjson.decode(ARGV[3])
local NAME_LENGTH, MAX_OUTLINKS, MAX_RECENT, MAX_STEPS = 16, 300, 5000, 200
local OVER_SHARE, OVER_SHARE_FACTOR = 1000000, 1e-9

local function load(hash, field)
  local packed = redis.call('HGET', hash, field)
  return packed and cmsgpack.unpack(packed)
end

local function save(hash, field, value) redis.call('HSET', hash, field, cmsgpack.pack(value)) end

local function is_spent() return number_in(record, 'pages') >= policy.page_limit end

local function stats_of(host, site)
  return load(host_stats, host) or {
    site = site or host, number = redis.call('HINCRBY', record, 'hosts', 1),
    pages = 0, credit = 0, candidates = 0, next_at = 0,
  }
end

local function leave(url, status)
  if number_in(counts, status) < policy.kept and not status_of(url) then set_status(url, status, '-', '') end
end

-- Candidates

local function load_candidate(name)
  local c = load(candidates, name)
  return c and {
    url = c[1], depth = c[2], home = c[3], barren_hops = c[4], parent_shape = c[5], host = c[6],
    weight = c[7], endorsed = c[8], order = c[9], name = name,
  }
end

local function ranking_of(c)
  local weight = c.weight * (c.endorsed and policy.endorsement_weight or 1)
  return c.host .. string.format(' %04x %010x ', 0xffff - math.floor(weight * 16), c.order) .. c.name
end

local function add_candidate(c)
  save(candidates, c.name,
    {c.url, c.depth, c.home, c.barren_hops, c.parent_shape, c.host, c.weight, c.endorsed, c.order})
  redis.call('ZADD', ranked, 0, ranking_of(c))
end

local function rankings_of(host, count)
  return redis.call('ZRANGEBYLEX', ranked, '[' .. host .. ' ', '(' .. host .. '!', 'LIMIT', 0, count)
end

local function remove_candidate(ranking, stats)
  local candidate = load_candidate(string.sub(ranking, -NAME_LENGTH))
  redis.call('ZREM', ranked, ranking)
  redis.call('HDEL', candidates, candidate.name)
  stats.candidates = stats.candidates - 1
  return candidate
end

-- Hosts

-- 0 for a host that is new. Its site's other hosts count a little, or endless subdomains would take all the exploring.
local function level_of(stats)
  local on_site = number_in(site_pages, stats.site)
  if on_site >= policy.site_limit then return OVER_SHARE + 1 end
  if on_site >= policy.site_share then return OVER_SHARE end
  return math.min(stats.pages + math.floor(math.log(1 + on_site - stats.pages)), OVER_SHARE - 1)
end

-- A page whose pictures are still with the workers counts as one without a copy until they report.
local function chance_of(stats, ranking)
  local weight = (0xffff - tonumber(string.match(ranking, ' (%x+) '), 16)) / 16
  local rate = (stats.credit + policy.prior_copies) / (math.max(stats.pages, stats.credit) + policy.prior_pages)
  local chance = rate * weight / (1 + rate * (weight - 1))
  -- Of equals, the host that was met first.
  return chance * (stats.level >= OVER_SHARE and OVER_SHARE_FACTOR or 1) / (1 + stats.number * 1e-12)
end

-- Whether a page chosen now would only queue behind others, or wait for an outage to end.
local function is_blocked(host)
  local trouble = redis.call('HGET', troubles, host)
  return number_in(unfinished, host) >= policy.per_host or (trouble and cjson.decode(trouble).down)
end

-- Save the host's stats, and put it in the sets where it now belongs.
local function place(host, stats)
  stats.level = level_of(stats)
  if stats.level > OVER_SHARE then
    for _, ranking in ipairs(rankings_of(host, 5000)) do leave(remove_candidate(ranking, stats).url, 'host_limit') end
  end
  save(host_stats, host, stats)
  for _, set in ipairs({promising, unexplored, resting, awaited}) do redis.call('ZREM', set, host) end
  local best = rankings_of(host, 1)[1]
  if not best or is_spent() then return end
  if stats.level > OVER_SHARE then return redis.call('ZADD', resting, now, host) end -- It has more to remove.
  local blocked = is_blocked(host)
  local awaited_until = stats.next_at + (blocked and policy.max_host_wait_seconds or 0)
  if awaited_until > now then
    redis.call('ZADD', resting, awaited_until, host)
    redis.call('ZADD', awaited, chance_of(stats, best), host)
  elseif not blocked then
    redis.call('ZADD', promising, chance_of(stats, best), host)
    if stats.level < OVER_SHARE then redis.call('ZADD', unexplored, stats.level * 1e9 + stats.number, host) end
  end
  -- A host that stays blocked is in no set. It has entries, and the end of one places it again.
end

function after_close(host)
  local stats = load(host_stats, host)
  if stats then place(host, stats) end
end

local function count_page(stats)
  stats.pages = stats.pages + 1
  redis.call('HINCRBY', site_pages, stats.site, 1)
end

-- Steps

-- Have the workers report copies, from the crawl's start or from when a retry opens it again.
local function ensure_open()
  if redis.call('HSETNX', focus, 'owner', policy.owner) == 0 then return end
  redis.call('HSET', focus, 'chosen_at', now)
  redis.call('PERSIST', host_stats)
  redis.call('PERSIST', site_pages)
end

local admit = steps.admit

-- Seeds, listings and the targets of redirects are queued at once, as in any crawl.
function steps.admit(a)
  ensure_open()
  local new = {}
  for _, entry in ipairs(a.entries) do
    if entry.kind == 'page' and entry.redirects == '' and not status_of(entry.url) then new[entry.url] = entry.host end
  end
  local over_limit = admit(a)
  for url, host in pairs(new) do
    if status_of(url) == 'queued' then
      local stats = stats_of(host, a.sites[host])
      count_page(stats)
      place(host, stats)
    end
  end
  return over_limit
end

local function entry_for(c)
  return {
    url = c.url, kind = 'page', depth = c.depth, home = c.home, barren_hops = c.barren_hops,
    parent_shape = c.parent_shape, redirects = '', failures = 0, host = c.host,
  }
end

local function offer_new(link, stats)
  link.endorsed, link.order = false, redis.call('HINCRBY', record, 'order', 1)
  add_candidate(link)
  stats.candidates = stats.candidates + 1
  if stats.candidates > policy.max_host_candidates or redis.call('HLEN', candidates) > policy.max_candidates then
    local worst = redis.call('ZREVRANGEBYLEX', ranked, '(' .. link.host .. '!', '[' .. link.host .. ' ', 'LIMIT', 0, 1)
    leave(remove_candidate(worst[1], stats).url, 'page_limit')
  end
end

local function remember_outlinks(page, names)
  local earlier = redis.call('HGET', outlinks, page)
  redis.call('HSET', outlinks, page, string.sub((earlier or '') .. names, 1, MAX_OUTLINKS * NAME_LENGTH))
  if not earlier and redis.call('RPUSH', recent, page) > MAX_RECENT then
    redis.call('HDEL', outlinks, redis.call('LPOP', recent))
  end
end

-- Note a page's links as candidates. A link that is met again keeps its best weight and its least depth.
function steps.offer(a)
  local changed, names, nearer, spent = {}, {}, {}, is_spent()
  for _, link in ipairs(a.links) do
    local _, depth = status_of(link.url)
    if depth then
      if a.depth_matters and link.depth < depth then table.insert(nearer, entry_for(link)) end
    elseif spent then
      leave(link.url, 'page_limit')
    else
      local known = load_candidate(link.name)
      if not known then
        changed[link.host] = changed[link.host] or stats_of(link.host, link.site)
        offer_new(link, changed[link.host])
      elseif link.weight > known.weight or link.depth < known.depth then
        changed[link.host] = changed[link.host] or stats_of(link.host)
        redis.call('ZREM', ranked, ranking_of(known))
        known.weight, known.depth = math.max(link.weight, known.weight), math.min(link.depth, known.depth)
        add_candidate(known)
      end
      table.insert(names, link.name)
    end
  end
  for host, stats in pairs(changed) do place(host, stats) end
  if a.page ~= '' and #names > 0 then remember_outlinks(a.page, table.concat(names)) end
  admit({entries = nearer, unfollowed = {}, depth_matters = true})
end

-- Credit the hosts of the pages that showed copies, and endorse those pages' links.
local function read_reports()
  for _ = 1, 50 do
    local report = redis.call('LPOP', reports)
    if not report then return end
    local host, page, credit = string.match(report, '^(%S*) (%S+) (%S+)')
    local changed, names = {[host] = load(host_stats, host)}, ''
    if changed[host] then changed[host].credit = changed[host].credit + credit end
    -- A picture that the site repeats says nothing about this page's links.
    if tonumber(credit) > 0.5 then names = redis.call('HGET', outlinks, page) or '' end
    for start = 1, #names, NAME_LENGTH do
      local candidate = load_candidate(string.sub(names, start, start + NAME_LENGTH - 1))
      if candidate and not candidate.endorsed then
        redis.call('ZREM', ranked, ranking_of(candidate))
        candidate.endorsed = true
        add_candidate(candidate)
        changed[candidate.host] = changed[candidate.host] or stats_of(candidate.host)
      end
    end
    for each, stats in pairs(changed) do place(each, stats) end
  end
end

local function best_of(set)
  local best = redis.call('ZREVRANGE', set, 0, 0, 'WITHSCORES')
  return best[1], tonumber(best[2] or 0)
end

-- The host to spend a page on, and whether that is exploring. None if it is better to wait.
local function next_host(may_wait)
  if number_in(record, 'explored') + 1 <= policy.exploring_share * (number_in(record, 'chosen') + 1) then
    local host = redis.call('ZRANGE', unexplored, 0, 0)[1]
    if host then return host, true end
  end
  local host, chance = best_of(promising)
  if not host or not may_wait then return host, false end
  local _, awaited_chance = best_of(awaited)
  if awaited_chance > chance * policy.worth_waiting_ratio then return nil end
  -- Pages in flight may yet link to a host that is within its share.
  local others_in_flight = redis.call('HLEN', busy) > redis.call('HEXISTS', busy, host)
  if others_in_flight and not redis.call('ZSCORE', unexplored, host) then return nil end
  return host, false
end

-- Queue the host's best link. False if its standing was out of date, or a redirect has reached that page meanwhile.
local function take_from(host)
  local stats, is_taken = stats_of(host), false
  if level_of(stats) == stats.level and not is_blocked(host) then
    local candidate = remove_candidate(rankings_of(host, 1)[1], stats)
    local _, depth = status_of(candidate.url)
    if not depth then
      redis.call('HINCRBY', record, 'pages', 1)
      open(entry_for(candidate))
      count_page(stats)
      stats.next_at, is_taken = now + policy.delay, true
    end
  end
  place(host, stats)
  return is_taken
end

local function leave_the_rest()
  for _, ranking in ipairs(redis.call('ZRANGE', ranked, 0, policy.kept - 1)) do
    leave(load_candidate(string.sub(ranking, -NAME_LENGTH)).url, 'page_limit')
  end
  redis.call('UNLINK', candidates, ranked, promising, unexplored, resting, awaited, outlinks, recent)
end

-- Turn candidates into entries, and return how many. `unanswered` is the number of jobs that the workers still have.
function steps.choose(a)
  if state ~= 'running' then return 0 end
  ensure_open()
  read_reports()
  for _, host in ipairs(redis.call('ZRANGEBYSCORE', resting, '-inf', now, 'LIMIT', 0, MAX_STEPS)) do
    place(host, stats_of(host))
  end
  local is_overdue = now - number_in(focus, 'chosen_at') >= policy.max_pause_seconds
  local room = math.min(a.wanted, policy.max_unanswered - a.unanswered - redis.call('ZCARD', leases))
  if is_overdue then room = math.max(room, 1) end
  local chosen = 0
  for _ = 1, room + MAX_STEPS do
    if chosen >= room or is_spent() then break end
    local host, is_exploring = next_host(chosen > 0 or not is_overdue)
    if not host then break end
    if take_from(host) then
      chosen = chosen + 1
      redis.call('HINCRBY', record, 'chosen', 1)
      if is_exploring then redis.call('HINCRBY', record, 'explored', 1) end
    end
  end
  if chosen > 0 then redis.call('HSET', focus, 'chosen_at', now) end
  if is_spent() then leave_the_rest() end
  return chosen
end
