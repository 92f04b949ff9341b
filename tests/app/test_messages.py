"""Refusals say what is wrong in the user's terms, and leave no traceback."""

import io
import json
import re
from typing import Annotated, Literal

import openpyxl
import pyarrow as pa
import pytest
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError

from cubemill.app.formats.xlsx_rows import MAX_TEXT, xlsx_chunks
from cubemill.app.validation_messages import describe_faults
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.metadata.tables import Column

INTERNALS = re.compile(
    r"function-|constrained-|\w\[|\[key\]|instance of|dictionary|[Tt]uple|after validation|Value error"
    r"|\.(str|int|float|bool)\b|\.[A-Z][a-z]+[A-Z]|Traceback"
)


class Span(BaseModel):
    model_config = ConfigDict(extra="forbid")
    low: int


class Form(BaseModel):
    span: Span | None = None
    names: Annotated[tuple[str, ...], Field(min_length=1)] = ("a",)
    where: dict[
        Annotated[str, Field(min_length=1)], Annotated[str, AfterValidator(str)] | list[int] | Span
    ] = {}
    counts: dict[str, int] = {}
    size: Literal["all"] | Annotated[int, Field(ge=1)] = "all"


@pytest.mark.parametrize(
    ("body", "said"),
    [
        ({"span": 3}, "span: Input should be an object."),
        ({"span": {}}, "span.low: this field is required."),
        ({"names": 3}, "names: Input should be a list."),
        ({"names": []}, "names: there should be at least 1 here, not 0."),
        ({"names": [3]}, "names.0: Input should be a valid string."),
        ({"where": {"a": 3}}, "where.a: Input should be a valid string or a list or an object."),
        ({"where": {"a": [1, "x"]}}, "where.a.1: Input should be a valid integer."),
        ({"where": {"a": {"low": 1, "hihg": 2}}}, "where.a.hihg: there is no such field."),
        ({"counts": {"int": "x"}}, "counts.int: Input should be a valid integer."),
        ({"size": 0}, "size: Input should be greater than or equal to 1."),
        ({"size": "some"}, "size: Input should be 'all' or a valid integer."),
    ],
)
def test_a_fault_is_one_sentence_about_the_json(body, said):
    with pytest.raises(ValidationError) as refusal:
        Form.model_validate(body)
    assert describe_faults(refusal.value.errors()) == said


def misshapen(value):
    """The value with each of its parts replaced in turn."""
    yield from (7.5, [[None]], {"": {}})
    if isinstance(value, dict):
        for key, part in value.items():
            yield from (value | {key: each} for each in misshapen(part))
    elif isinstance(value, list) and value:
        yield from ([each] for each in misshapen(value[0]))


@pytest.mark.parametrize(
    ("path", "body"),
    [
        ("/v1/plans", {"sql": 1, "options": {"partitions": 1}}),
        ("/v1/plans", {"from": "absent", "dimensions": ["a"], "measures": {"n": {"sql": "count(*)"}}}),
        ("/v1/plans", {"from": "absent", "joins": [{"table": "b", "on": "c"}], "cuboids": [["a"]]}),
        ("/v1/cubes/absent/slice", {"by": ["a"], "where": {"a": {"in": [1]}}, "order": ["a"], "top": 1}),
        ("/v1/keys", {"name": 1, "role": "read", "scope": {"cubes": ["a"], "where": {"a": [1]}}}),
    ],
)
def test_no_misshapen_request_is_answered_in_pydantics_terms(embedded, path, body):
    replies = [embedded.api.post(path, json=each) for each in misshapen(body)]
    details = [reply.json()["detail"] for reply in replies if reply.status_code == 422]
    assert len(details) > 3
    assert list(filter(INTERNALS.search, details)) == []


def test_a_401_leaves_no_traceback(embedded):
    api, logged = embedded.api, len(embedded.logs())
    hook = api.post("/v1/webhooks", json={"table": "unsigned"}).json()["id"]
    signed = {"webhook-id": "1", "webhook-timestamp": "1", "webhook-signature": "v1,AAAA"}
    for headers in (
        {"Authorization": ""},
        {"Authorization": "Bearer wrong"},
        {"Authorization": "", **signed},
    ):
        assert api.get("/v1/tables", headers=headers).status_code == 401
        for path in ("/v1/jobs", "/v1/session", f"/v1/webhooks/{hook}/events"):
            assert api.post(path, content=json.dumps({"sql": "SELECT 1"}), headers=headers).status_code == 401
    api.delete(f"/v1/webhooks/{hook}").raise_for_status()
    assert "Traceback" not in embedded.logs()[logged:]


@pytest.mark.parametrize("frame", ["{}", "<r>{}</r>"])
def test_a_text_with_emoji_reaches_a_workbook_whole_or_is_refused(frame):
    def export(text):
        return b"".join(
            xlsx_chunks([pa.record_batch({"t": [text]})], [Column(name="t", type="VARCHAR")], 1, {})
        )

    longest = frame.format("😀" * ((MAX_TEXT - len(frame.format(""))) // 2))
    assert openpyxl.load_workbook(io.BytesIO(export(longest))).active["A2"].value == longest
    with pytest.raises(InvalidRequest, match="counting each emoji"):
        export(longest.replace("😀", "😀😀", 1))
