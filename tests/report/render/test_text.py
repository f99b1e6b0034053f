from indexrule.models.notes import Caveat
from indexrule.report.answer import Answer, OutputTable, Section
from indexrule.report.render.text import to_text

ANSWER = Answer(
    "Title",
    "Advice.",
    [Section(OutputTable(name, ["a"], [[1]]), detail=name == "Rest") for name in ("Main", "Rest")],
    ["Plain.", *(Caveat(f"Caveat {number}.") for number in range(4))],
    {},
    columns={"size": "tokens", "by": ["team", "kind"]},
)


def test_a_short_answer_has_three_caveats_and_names_its_columns():
    text = to_text(ANSWER)
    assert [line for line in text.splitlines() if line.startswith("  - ")] == [
        f"  - Caveat {number}." for number in range(3)
    ]
    assert "Rest" not in text
    assert text.endswith(
        "Columns used: size 'tokens'; by 'team', 'kind'. "
        "--verbose shows 1 more table and 2 more notes.\n"
    )


def test_a_verbose_answer_has_everything():
    text = to_text(ANSWER, verbose=True)
    assert all(part in text for part in (*ANSWER.notes, "Main", "Rest", "Columns used"))
    assert "--verbose" not in text


def test_a_long_rule_in_the_last_column_is_wrapped_and_not_cut():
    rule = " ".join(f"word{number}" for number in range(30))
    table = OutputTable("Classes", ["jobs", "rule"], [[40, rule]])
    lines = to_text(Answer("", "Advice.", [Section(table)], [], {}), 60).splitlines()[4:]
    assert " ".join(line[8:] for line in lines) == rule
    assert max(map(len, lines)) <= 60
