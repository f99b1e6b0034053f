"""What is said about a policy that was exported for a scheduler."""

from indexrule.deploy.export import SCRIPT, SLURM_LINES, SYSTEMS, PolicyExport
from indexrule.deploy.slurm import PROMOTE_PENDING
from indexrule.models.notes import Caveat
from indexrule.models.text.units import duration
from indexrule.report.answer import Answer, OutputTable, Section

_NAMES = {"slurm": "Slurm", "celery": "Celery", "vllm": "vLLM", "sglang": "SGLang"}
_SETTINGS = {"slurm": "Lines for slurm.conf", "celery": "Settings that configure_celery makes"}


def answer(export: PolicyExport) -> Answer:
    """Return the steps that put the policy to work."""
    title = _SETTINGS.get(export.scheduler, "Flags for the server")
    settings = OutputTable(title, ("setting", "reason"), export.settings)
    sections = [Section(settings, detail=export.scheduler == "celery")]
    if export.code:
        sections.append(Section(OutputTable("Code", ("python",), [[x] for x in export.code])))
    if export.fields:
        rows = list(export.fields.items())
        sections.append(Section(OutputTable("What is read of a job", ("column", "field"), rows)))
    written = [] if export.folder is None else [str(export.folder / x) for x in export.files]
    return Answer(
        title=f"How does {_NAMES[export.scheduler]} follow this policy?",
        advice=_advice(export, written),
        sections=sections,
        notes=_notes(export),
        data={
            "scheduler": export.scheduler,
            "settings": settings,
            "code": list(export.code),
            "files": written,
            "fields": dict(export.fields),
        },
    )


def _advice(export: PolicyExport, written: list[str]) -> str:
    if export.scheduler == "slurm":
        wrote = f"Wrote {written[0]!r} and {written[1]!r}. " if written else ""
        return (
            f"{wrote}Put {SCRIPT} in the folder of slurm.conf, copy the lines of {SLURM_LINES} "
            "into slurm.conf, and restart slurmctld."
        )
    if export.scheduler == "celery":
        return (
            "Add this code to the module that makes your Celery app, after its settings. "
            "Restart the workers first, and then the programs that send tasks."
        )
    return (
        f"Start {_NAMES[export.scheduler]} with these flags, and send extra_body with every "
        "request. Work out its features and its priority anew for each one."
    )


def _notes(export: PolicyExport) -> list[str]:
    policy, name, notes = export.policy, _NAMES[export.scheduler], list[str]()
    if policy.system != (system := SYSTEMS[export.scheduler]):
        notes.append(
            Caveat(
                f"The policy was fitted for the system {policy.system!r}, so its saving may not "
                f"hold on {name}. Fit it with --system {system}."
            )
        )
    if policy.patience is None or export.scheduler == "celery":
        notes.append(Caveat("No job ages, so long jobs wait for as long as shorter ones arrive."))
    else:
        lead = duration(policy.longest_lead)
        notes.append(f"No job is passed by one that arrives more than {lead} after it.")
    if export.scheduler == "slurm":
        pending = "Jobs that are already pending would go last. Just before the restart, run: "
        weights = (
            "Other priority weights, such as fair share, still add to this order, and were not "
            "in the replay. Compare their size with the nice values that 'sprio' shows."
        )
        notes += [Caveat(pending + PROMOTE_PENDING), Caveat(weights)]
    elif export.scheduler != "celery":
        notes.append(Caveat("A request without a priority goes first on vLLM, and last on SGLang."))
        notes.append(f"These flags were checked against the source of {name}, but not run on it.")
    return notes
