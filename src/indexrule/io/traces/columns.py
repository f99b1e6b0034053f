"""The columns of a trace. Each gives `read_trace` a keyword and ``indexrule jobs`` a flag."""

from indexrule.io.columns import Column

TOKENS = (
    *("output tokens", "GeneratedTokens", "output length", "completion tokens"),
    *("usage.completion_tokens", "usage.output_tokens", "response tokens", "num decode tokens"),
    *("output lens", "output len", "num output tokens", "tokens generated", "generation tokens"),
)
"""The usual names of a size that counts the tokens which a language model generated."""

VAGUE_TIMES = ("timestamp", "time")
"""Names that are taken as the arrival, though a log may write the end of a job under them."""

SIZE = Column(
    "size",
    "job sizes (run time, tokens or bytes)",
    (
        *("size", "duration", "run time", TOKENS[0], "job size", "sizes", "service time"),
        *TOKENS[1:],
        *("ElapsedRaw", "Elapsed", "elapsed time", "execution time", "processing time"),
        *("time taken", "wall clock time", "task duration", "job duration", "run duration"),
    ),
    "duration",
)
ARRIVAL = Column(
    "arrival",
    "the times when jobs arrived",
    (
        *("arrival", "arrival time", "arrivals", "arrived", "arrived at", "submit", "submit time"),
        *("submitted", "submitted at", "submission time", "submitted time", "time submit"),
        *("queued at", "enqueued at", "enqueue time", "received at"),
        *("created", "created at", "creationTimestamp", "creation time", "create time"),
        *("created time", "date created", "QDate", *VAGUE_TIMES),
    ),
    "submitted",
)
START = Column(
    "start",
    "the times when jobs started to run",
    (
        *("start", "start time", "started", "started at", "run started at", "start date"),
        *("started time", "start timestamp", "time start", "begin", "begin time"),
        *("scheduled time", "date started"),
    ),
    "started_at",
)
END = Column(
    "end",
    "the times when jobs ended",
    (
        *("end", "end time", "ended at", "finish", "finish time", "finished", "finished at"),
        *("ended", "end date", "end timestamp", "time end", "completed at", "completion time"),
        *("completed", "finished time", "completed time", "stop time", "stopped at", "date done"),
    ),
    "finished_at",
)
STATUS = Column(
    "status",
    "states (running, completed), or of true and false for whether each job has finished",
    (
        *("finished", "is finished", "completed", "is completed", "complete", "is complete"),
        *("done", "is done", "ended", "status", "state", "job status", "job state", "phase"),
        *("pod phase", "pod status", "task status", "task state", "run status", "run state"),
        *("running", "is running", "censored", "unfinished", "in progress", "has finished"),
    ),
    "state",
)
BY = Column(
    "by",
    "something known when a job arrives ('auto' takes those of a known format)",
    (),
    "user",
    repeated=True,
)
WIDTH = Column(
    "width",
    "the number of processors that each job needs",
    (
        *("width", "processors", "cpus", "ncpus", "cores", "procs", "nprocs", "num cpus"),
        *("num cores", "num processors", "requested processors", "allocated processors"),
    ),
    "cpus",
)
LIMIT = Column(
    "limit",
    "the time limit that each job asked for (seconds, or like 1:30:00)",
    (
        *("time limit", "requested time", "walltime limit", "requested walltime"),
        *("wallclock limit", "limit"),
    ),
    "time_limit",
)
PROMPT = Column(
    "prompt",
    "the number of tokens in each request's prompt",
    (
        *("prompt tokens", "ContextTokens", "input length", "input tokens", "prompt length"),
        *("usage.prompt_tokens", "usage.input_tokens", "request tokens", "num prefill tokens"),
        *("input lens", "input len", "prompt len", "num prompt tokens", "num input tokens"),
    ),
    "prompt_tokens",
)
WAIT = Column(
    "wait",
    "how long each job really waited (seconds, or like 1:30:00)",
    ("wait", "wait time", "waiting time", "waited", "queue wait", "queue delay", "queued duration"),
    "wait_s",
)

COLUMNS = (SIZE, ARRIVAL, START, END, STATUS, BY, WIDTH, LIMIT, PROMPT, WAIT)
