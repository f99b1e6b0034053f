"""The columns of an event log. The keywords, the flags and the usual names all come from here.

The usual names are those of XES, Disco, pm4py, bupaR, Simod and Celonis, and the plain ones.
"""

from indexrule.io.columns import Column, usual_names

CASE = Column(
    "case",
    "case ids",
    (
        *("case id", "case", "case:concept:name", "case name", "case key", "case number"),
        *("trace id", "process instance id", "process instance", "proc inst id"),
    ),
    "order_id",
)
ACTIVITY = Column(
    "activity",
    "step names",
    (
        *("activity", "concept:name", "activity name", "activity id", "step", "task", "event"),
        *("activity en", "step name", "task name", "event name", "act name"),
    ),
    "task",
)
START = Column(
    "start",
    "start times",
    (
        *("start timestamp", "start time", "start", "start date", "started", "started at"),
        *("start datetime", "time:start", "begin", "begin time", "timestamp start", "date start"),
        *("datetime start", "start ts", "ts start", "start at", "begin timestamp", "begin date"),
    ),
    "started_at",
)
ONLY_TIME = (
    *("time:timestamp", "timestamp", "event time", "event timestamp", "datetime", "time", "date"),
    *("changed at", "changed on", "change time", "change date", "changed", "event date"),
)
"""The usual names of a time that does not say whether it is a start or an end."""
END = Column(
    "end",
    "end times, or of a log's only times",
    (
        *("end time", "complete timestamp", "end timestamp", "end", "complete time", "complete"),
        *("end date", "completed", "completed at", "ended at", "finish time", "finish", "finished"),
        *("finished at", "ended", "end datetime", "completion time", "time:complete", "stop"),
        *("stop time", "timestamp end", "time end", "date end", "datetime end", "end ts", "ts end"),
        *("timestamp complete", "end at", "finish timestamp", "completion timestamp"),
        *("done at", "stopped at", *ONLY_TIME),
    ),
    "ended_at",
)
DURATION = Column(
    "duration",
    "the time that each step took",
    (
        *("duration", "service time", "processing time", "handling time", "handle time"),
        *("work time", "working time", "time spent", "time taken", "activity duration"),
        *("step duration", "task duration", "execution time", "run time", "time worked"),
        "actual duration",
    ),
    "minutes",
)
LIFECYCLE = Column(
    "lifecycle",
    "words such as 'start' and 'complete'",
    ("lifecycle:transition", "lifecycle:state", "lifecycle", "lifecycle id"),
    "event_type",
)
RESOURCE = Column(
    "resource",
    "the person or machine that did each step",
    (
        *("resource", "org:resource", "resource id", "resource name", "worker", "worker id"),
        *("originator", "performer", "performed by", "employee", "employee id", "operator"),
        *("agent", "agent id", "clerk", "technician", "assignee", "assigned to", "handled by"),
        *("staff", "staff id", "user", "user id", "user name", "machine", "machine id"),
    ),
    "clerk",
)
INSTANCE = Column(
    "instance",
    "ids that join the start of a step to its completion",
    ("concept:instance", "activity instance", "activity instance id"),
    "task_id",
)

COLUMNS = (CASE, ACTIVITY, START, END, DURATION, LIFECYCLE, RESOURCE, INSTANCE)

TICKET = (
    *("ticket", "ticket id", "ticket number", "issue key", "issue id", "issue", "incident"),
    *("incident id", "incident number", "request id", "claim id", "order id", "work item id"),
    *("work order", "work order id", "order number", "application id", "run id"),
    *("order no", "job id", "patient id", "key"),
)
"""What a ticket system calls a case. These are used only if no column has a name from `CASE`."""

STATUS = (
    *("new status", "to status", "status to", "new state", "to state", "toString", "new value"),
    *("status", "state", "incident state", "ticket status", "issue status", "stage"),
    *("current status", "current state", "to", "to value"),
)
"""The usual names of the column of a status history, in which a status lasts until the next."""

PERHAPS_ACTIVITY = (
    *("operation", "activity type", "task type", "step type", "stage name", "operation name"),
    *("process step", "phase", "station", "task id", "step id"),
)
"""Names of the activity that are tried last."""

CHANGED_FIELD = ("field", "field name", "changed field", "field changed")
"""Columns that say which field of a ticket changed, in a history of all its fields."""

PERHAPS_LIFECYCLE = ("transition", "event type", "registration type", "status", "state", "event")
"""The likeliest of the columns that are the lifecycle only if they pair starts with ends."""

FINISHED = ("finished", "is finished", "completed", "is completed", "closed", "is closed", "done")
"""Columns that say with true and false whether a case, or its last step, has finished."""

CASE_STATUS = (
    *("case status", "case state", "status", "state", "ticket status", "order status"),
    *("process status", "step status", "task status", "activity status", *FINISHED),
)
"""Columns that may say that a case, or its last step, is still open."""

STEP_STATUS = (
    *("status", "state", "step status", "task status", "activity status", "conclusion"),
    *("result", "outcome"),
)
"""Columns that may say that a step was skipped."""

LOG_COLUMNS = (*usual_names(COLUMNS), *TICKET, *STATUS, *CASE_STATUS, *PERHAPS_LIFECYCLE)
"""What `read_table` should expect if the table may be an event log."""
