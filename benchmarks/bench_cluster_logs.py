"""Reading the logs of clusters and services, beside pandas on the same jobs.

Where `read_csv` cannot read a format, it is given those jobs as sacct's delimited text.
"""

import json
import tempfile
from functools import partial
from pathlib import Path
from time import gmtime, strftime

import numpy as np
import pandas as pd

import indexrule as ir
from benchmarks.harness import Result, best_times

JOBS = 1_000_000
TARGET = 3.5


def jobs(count):
    random = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "submit": random.integers(0, 60, count).cumsum(),
            "wait": random.integers(0, 1000, count),
            "run": np.minimum(random.lognormal(6, 1.5, count).astype(int) + 1, 86399),
            "width": random.integers(1, 64, count),
            "user": random.integers(1, 200, count),
        }
    )


def write_swf(path, frame):
    fields = np.full((len(frame), 18), -1)
    fields[:, 0], fields[:, 8], fields[:, 10] = np.arange(len(frame)), 86400, 1
    fields[:, [1, 2, 3, 4, 7, 11]] = frame[["submit", "wait", "run", "width", "width", "user"]]
    np.savetxt(path, fields, "%6d")
    return partial(pd.read_csv, path, sep=r"\s+", header=None)


def write_sacct(path, frame):
    def date(seconds):
        return (np.datetime64("2024-01-01", "s") + seconds.to_numpy()).astype(str)

    start = frame["submit"] + frame["wait"]
    columns = {
        "User": "user" + frame["user"].astype(str),
        "Submit": date(frame["submit"]),
        "Start": date(start),
        "End": date(start + frame["run"]),
        "Elapsed": pd.Series(date(frame["run"])).str[11:],
        "Timelimit": np.where(frame["run"] < 900, "00:30:00", "1-00:00:00"),
        "AllocCPUS": frame["width"],
        "State": "COMPLETED",
    }
    pd.DataFrame(columns).to_csv(path, sep="|", index_label="JobID")
    return partial(pd.read_csv, path, sep="|", parse_dates=["Submit", "Start", "End"])


def other_formats(frame, sacct):
    """Yield the name and the text of each format that is not a delimited table."""
    table = pd.read_csv(sacct, sep="|", dtype=str)
    widths = [max(len(name), table[name].str.len().max()) for name in table]
    rows = [tuple(table), tuple("-" * width for width in widths), *table.itertuples(index=False)]
    yield "Padded sacct", "\n".join(map(" ".join(f"%{width}s" for width in widths).__mod__, rows))

    frame = frame.assign(submit=frame["submit"] + 1_700_000_000)
    records = frame[["submit", "run", "user"]].rename(columns={"run": "duration"})
    yield "JSON Lines", records.to_json(orient="records", lines=True)
    yield "Nested JSON", '{"data": {"jobs": ' + records.to_json(orient="records") + "}}"
    lists = {"input_lens": "width", "output_lens": "run", "start_times": "submit"}
    yield "vLLM's results", json.dumps({key: frame[name].tolist() for key, name in lists.items()})
    yield "PBS", "".join(map(pbs_line, frame.itertuples()))
    yield "nginx's log", "".join(map(nginx_line, frame.itertuples()))


def pbs_line(job):
    start, end = job.submit + job.wait, job.submit + job.wait + job.run
    return (
        f"{strftime('%m/%d/%Y %H:%M:%S', gmtime(end))};E;{job.Index}.server;user=u{job.user} "
        f"queue=q ctime={job.submit} qtime={job.submit} start={start} end={end} Exit_status=0 "
        f"Resource_List.ncpus={job.width} Resource_List.walltime=24:00:00 "
        f"resources_used.walltime={strftime('%H:%M:%S', gmtime(job.run))}\n"
    )


def nginx_line(job):
    stamp = strftime("%d/%b/%Y:%H:%M:%S", gmtime(job.submit))
    return f'::1 - - [{stamp} +0000] "GET /{job.width} HTTP/1.1" 200 51 {job.run / 1000:.3f}\n'


def against(peer, name, path, by=None):
    ours, theirs = best_times(partial(ir.read_trace, path, by=by), peer, repeats=2)
    return Result(
        f"{name}: {JOBS:,} jobs ({path.stat().st_size / 1e6:.0f} MB) read and checked"
        + ", with their features" * bool(by),
        f"{ours:.2f} s, {ours / theirs:.1f} times pandas.read_csv with dates parsed",
        f"at most {TARGET} times pandas",
        ours <= TARGET * theirs,
    )


def run():
    frame = jobs(JOBS)
    with tempfile.TemporaryDirectory() as folder:
        for name, write in (("SWF", write_swf), ("sacct", write_sacct)):
            peer = write(path := Path(folder, name), frame)
            yield against(peer, name, path, by="auto")
        for name, text in other_formats(frame, path):
            (other := Path(folder, "other")).write_text(text)
            yield against(peer, name, other)
