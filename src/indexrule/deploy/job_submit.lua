-- Written by indexrule export. To change the policy, export it again.
--
-- Slurm's priority includes site_factor less nice. This script adds the points of a job's class to
-- its nice, and gives it a site_factor that is one less for each second later that it arrives. So a
-- job is passed only by shorter jobs that arrive within that many seconds of it.
-- No job is ever rejected: an error is logged and ignored.

-- POLICY

local NICE_ZERO, MOST_NICE = 2147483648, 2147483645
-- The site_factor of a job that arrives at ORIGIN, in January 2027. It reaches 0 in the year 2090.
local SITE_FACTOR, ORIGIN = 2000000000, 1800000000
local UNSET, UNLIMITED = 4294967294, 4294967295

local function given(number)
  if type(number) == "number" and number < UNSET then return number end
end

-- The name and record of the partition that the job asks for first, or of the default one.
local function partition_of(job, partitions)
  local wanted = job.partition and job.partition:match("[^,]+")
  for key, partition in pairs(partitions or {}) do
    local name = partition.name or key
    if name == wanted or (not wanted and (partition.flag_default or 0) ~= 0) then
      return name, partition
    end
  end
  return wanted, {}
end

local function minutes(job, partitions)
  if job.time_limit == UNLIMITED then return nil end
  local _, partition = partition_of(job, partitions)
  return given(job.time_limit) or given(partition.default_time) or given(partition.max_time)
end

-- What Slurm will record for the job, with the defaults that it has not yet filled in.
local FIELDS = {
  user = function(job) return job.user_name end,
  uid = function(job) return job.user_id end,
  gid = function(job) return job.group_id end,
  account = function(job) return job.account or job.default_account end,
  qos = function(job) return job.qos or job.default_qos or "normal" end,
  partition = function(job, partitions) return (partition_of(job, partitions)) end,
  name = function(job) return job.name end,
  comment = function(job) return job.comment end,
  wckey = function(job) return job.wckey end,
  nodes = function(job) return given(job.min_nodes) or 1 end,
  cpus = function(job)
    return math.max(given(job.min_cpus) or 1, given(job.min_nodes) or 1)
  end,
  limit_minutes = minutes,
  limit = function(job, partitions)
    local limit = minutes(job, partitions)
    return limit and 60 * limit
  end,
}

local SAME_LABEL = { True = "true", TRUE = "true", False = "false", FALSE = "false" }

local function as_label(value)
  if type(value) == "number" then return string.format("%.0f", value) end
  local text = value and value:match("^%s*(.*%S)")
  return text and (text:match("^(%-?%d+)%.0+$") or SAME_LABEL[text] or text)
end

local function class_of(job, partitions)
  local node = SPLITS[1] or CLASSES[1]
  while node.field do
    local value, yes = FIELDS[node.field](job, partitions), node.missing
    if node.among then
      value = as_label(value)
      if value then yes = node.among[value] end
    else
      value = value and tonumber(value)
      if value then yes = value <= node.at_most end
    end
    local target = yes and node.yes or node.no
    node = SPLITS[target.split] or CLASSES[target.class]
  end
  return node
end

local function points_of(job, partitions)
  local class = class_of(job, partitions)
  local value = class.steps and tonumber(FIELDS[STEP_FIELD](job, partitions) or "")
  if not value then return class.points end
  for k, edge in ipairs(class.edges) do
    if value <= edge then return class.steps[k] end
  end
  return class.steps[#class.steps]
end

local function add_nice(request, job, partitions)
  local own = given(request.nice) or NICE_ZERO
  request.nice = math.min(own + points_of(job, partitions), NICE_ZERO + MOST_NICE)
end

local function on_submit(request, partitions)
  local arrival = math.max(os.time(), given(request.begin_time) or 0)
  local factor = SITE_FACTOR - POINTS_PER_SECOND * (arrival - ORIGIN)
  request.site_factor = math.max(0, math.min(factor, MOST_NICE))
  add_nice(request, request, partitions)
end

-- A user who changes nice changes only their own part of it. Root sets all of it.
local function on_modify(request, job, partitions, uid)
  if given(request.nice) and uid ~= 0 then
    local function field(_, name) -- a job's record may lack its user's name
      return job[name] or (name == "user_name" and request.user_name) or nil
    end
    add_nice(request, setmetatable({}, { __index = field }), partitions)
  end
end

local function never_failing(action, ...)
  local ok, problem = pcall(action, ...)
  if not ok then pcall(slurm.log_error, "indexrule: %s", tostring(problem)) end
  return slurm.SUCCESS
end

function slurm_job_submit(job_desc, part_list, submit_uid)
  return never_failing(on_submit, job_desc, part_list)
end

function slurm_job_modify(job_desc, job_rec, part_list, modify_uid)
  return never_failing(on_modify, job_desc, job_rec, part_list, modify_uid)
end

return slurm.SUCCESS
