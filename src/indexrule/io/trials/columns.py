"""The columns that a trial's results can have."""

from indexrule.io.columns import Column


def _names(text: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in text.split(","))


GOOD_EVENTS = _names("success, converted, conversion, clicked, click, won, win, cured, responded")
"""Outcomes that happen or do not, where 1, true and yes are good."""

ANY_OUTCOMES = _names("reward, outcome, result, response")
"""Outcomes that may be measurements. If they hold only 0 and 1, then 1 is taken as good."""

OTHER_EVENTS = _names("status, event, failure, death, died")
"""Outcomes in which 1 is as often bad as good, so that the user must say."""

_ARM = """arm, treatment, variant, variation, group, rx, trt, option, name, test group, ab group,
    treatment group, treatment arm, experiment group, variant name, variation name, version"""
_TRIALS = """trials, n, pulls, attempts, views, impressions, visitors, total, patients, subjects,
    users, sample size"""
_SUBJECT = """subject, subject id, usubjid, patient, patient id, participant, participant id, user,
    user id, visitor id, id"""

ARM = Column("arm", "arm names", _names(_ARM), "variant")
BY_ARM = (
    Column(
        "successes",
        "each arm's successes",
        _names("successes, wins, conversions, clicks, responders, success"),
        "clicks",
    ),
    Column(
        "failures",
        "each arm's failures",
        _names("failures, losses, non responders, failure"),
        "losses",
    ),
    Column("trials", "each arm's number of outcomes", _names(_TRIALS), "views"),
    Column("mean", "each arm's mean measurement", _names("mean, average, avg"), "average"),
    Column(
        "sd",
        "each arm's standard deviation",
        _names("sd, std, stdev, std dev, standard deviation"),
        "std",
    ),
)
BY_SUBJECT = (
    Column(
        "outcome",
        "each subject's outcome",
        (*GOOD_EVENTS, *ANY_OUTCOMES, *OTHER_EVENTS),
        "relapse",
    ),
    Column(
        "measurement",
        "each subject's outcome, as a number on a scale",
        _names("measurement, value, score, revenue, amount"),
        "revenue",
    ),
    Column("subject", "subject ids", _names(_SUBJECT), "patient"),
    Column(
        "count",
        "the number of subjects that each row stands for",
        _names("count, freq, frequency"),
        "freq",
    ),
)
PRIORS = (
    Column(
        "prior_alpha",
        "the first parameter of each arm's Beta prior",
        _names("prior alpha, alpha prior, prior a, alpha0"),
        "a0",
    ),
    Column(
        "prior_beta",
        "the second parameter of each arm's Beta prior",
        _names("prior beta, beta prior, prior b, beta0"),
        "b0",
    ),
)
COUNTED = {
    "successes": _names("purchases, orders, signups, sales, converted, cured, responded"),
    "trials": _names("sessions, visits, sent, participants, enrolled"),
}
"""More names of counts, which are tried only if the table cannot be read without them."""

COLUMNS = (ARM, *BY_ARM, *BY_SUBJECT, *PRIORS)
