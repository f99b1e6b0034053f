"""The access logs of web servers, as JSON Lines or a table.

A line is written when its response has been sent, so most servers stamp it with the end.
"""

from collections.abc import Callable
from dataclasses import replace

from indexrule.io.tables.parse.numbers import is_missing, is_number
from indexrule.io.tables.table import Table
from indexrule.io.traces.columns import ARRIVAL, END, SIZE, VAGUE_TIMES
from indexrule.io.traces.dialect import Dialect, columns_named, has, top_texts

_PATH = "route|endpoint|path|uri|request uri|url|request path|request.uri|cs-uri-stem"
_METHOD = "method|request method|http method|cs-method"
_STATUS = "status|status code|response code|http status|DownstreamStatus|sc-status"
_STAMPS = ("msec", "time iso8601", "time local", "ts", *VAGUE_TIMES)
_ARRIVALS = tuple(name for name in ARRIVAL.usual if name not in VAGUE_TIMES)


def _is_access_log(table: Table) -> bool:
    """Say whether the table has HTTP's status codes, or a method and a path."""
    for column in columns_named(table, _STATUS.split("|")):
        codes = top_texts(table, column)
        if codes and all(len(code) == 3 and "100" <= code < "600" for code in codes[:20]):
            return True
    return has(table, _METHOD, _PATH) or has(table, "remote addr|upstream response time")


def _timed_by(name: str, *others: str) -> Callable[[Table], bool]:
    def recognises(table: Table) -> bool:
        texts = (text for text in top_texts(table, table.find([name])) if not is_missing(text))
        first = next(texts, "")
        # A request_time may also be a moment: a date, or Unix seconds with their ten digits.
        short = is_number(first) and (name != "request_time" or len(first.partition(".")[0]) < 9)
        return short and has(table, *others)

    return recognises


ACCESS_LOG = Dialect(
    "access log",
    _is_access_log,
    "workers",
    usual={"size": (*SIZE.usual, "response time", "request duration", "latency")},
    features=(_METHOD, _PATH),
    afterwards="(http|response|res|upstream|downstream|origin|sc|elb|target)?status(code)?|response(code|flags)"
    "|(body)?bytessent|upstream.*|size",
)


def _stamped_at_end(stay: str, unit: float, sizes: tuple[str, ...], *others: str) -> Dialect:
    usual = {"size": sizes, "stay": (stay,), "arrival": _ARRIVALS, "end": (*END.usual, *_STAMPS)}
    units = {stay: unit, "upstream_response_time": 1.0}
    return replace(ACCESS_LOG, recognises=_timed_by(stay, *others), usual=usual, units=units)


def _stamped_at_start(start: str, unit: float, other: str, size: str = "duration") -> Dialect:
    usual = {"size": (size,), "arrival": (start,), "start": ()}
    recognises = _timed_by(size, start, other)
    return replace(ACCESS_LOG, recognises=recognises, usual=usual, units={size: unit})


def _is_cloudfront(table: Table) -> bool:
    """Say whether a W3C log counts seconds, with decimals, and not milliseconds as IIS does."""
    fractions = "." in "".join(top_texts(table, table.find(["time-taken"])))
    return IIS.recognises(table) and (fractions or has(table, "x-edge-location"))


NGINX = _stamped_at_end(
    "request_time", 1.0, (*SIZE.usual, "request_time"), "|".join(_STAMPS + END.usual)
)
CADDY = _stamped_at_end("duration", 1.0, ("duration",), "ts", "request.uri")
PINO = _stamped_at_end("responseTime", 1e-3, ("responseTime",), "res.statusCode")
ENVOY = _stamped_at_start("start_time", 1e-3, "response_flags")
TRAEFIK = _stamped_at_start("StartUTC", 1e-9, "DownstreamStatus")
IIS = _stamped_at_end("time-taken", 1e-3, ("time-taken",), "time", "sc-status|cs-uri-stem")
CLOUDFRONT = replace(IIS, recognises=_is_cloudfront, units={"time-taken": 1.0})
LOAD_BALANCER = _stamped_at_start("request_creation_time", 1.0, "elb", "target_processing_time")
JMETER = _stamped_at_start("timeStamp", 1e-3, "threadName", "elapsed")
APACHE = replace(
    ACCESS_LOG,
    recognises=lambda table: table.columns[-1:] == ("last_field",),
    no_size="the number that ends each line could be bytes, or a time in any unit. If it is the "
    "duration, pass size='last_field'",
)

KNOWN_SERVERS = (NGINX, CADDY, PINO, ENVOY, TRAEFIK, CLOUDFRONT, IIS, LOAD_BALANCER, JMETER, APACHE)
