"""The file formats and the dialects that are particular to traces."""

from indexrule.io.tables.formats.source import Format
from indexrule.io.traces.dialect import Dialect
from indexrule.io.traces.sources import (
    fixed_width,
    jobcomp,
    pbs,
    pods,
    sacct,
    services,
    swf,
    vllm,
)
from indexrule.io.traces.sources.web import access_logs, common_log, w3c

FORMATS = (
    Format(
        lambda file: swf.is_swf(file.text, file.name),
        lambda file: swf.read_swf(file.text, file.name),
    ),
    Format(
        lambda file: pbs.is_pbs(file.text),
        lambda file: pbs.read_pbs(file.text, file.name, file.limit),
    ),
    Format(
        lambda file: jobcomp.is_jobcomp(file.text),
        lambda file: jobcomp.read_jobcomp(file.text, file.name, file.limit),
    ),
    Format(
        lambda file: fixed_width.is_ruled(file.text),
        lambda file: fixed_width.read_ruled(file.text, file.name, file.expect, file.limit),
    ),
    Format(
        lambda file: fixed_width.is_padded_squeue(file.text),
        lambda file: fixed_width.read_padded_squeue(file.text, file.name),
    ),
    Format(lambda file: vllm.is_vllm(file.text), lambda file: vllm.read_vllm(file.text, file.name)),
    Format(
        lambda file: pods.is_pods(file.text),
        lambda file: pods.read_pods(file.text, file.name, file.expect, file.limit),
    ),
    Format(
        lambda file: common_log.is_common_log(file.text),
        lambda file: common_log.read_common_log(file.text, file.name, file.limit),
    ),
    Format(
        lambda file: w3c.is_w3c(file.text),
        lambda file: w3c.read_w3c(file.text, file.name, file.expect, file.limit),
    ),
)

DIALECTS = (
    swf.SWF,
    pbs.PBS,
    vllm.VLLM,
    services.RECORD,
    sacct.SACCT,
    services.KUBERNETES,
    services.GITHUB,
    *access_logs.KNOWN_SERVERS,
    services.MOONCAKE,
    services.LLM,
    access_logs.ACCESS_LOG,
    Dialect("table", lambda table: True),
)
"""The first dialect that recognises a table gives its meaning."""
