import io

import pytest

from ingest.errors import InputError
from ingest.xml_records import local_name, xml_records


def records(text, *tags):
    return xml_records("feed.xml", io.BytesIO(text.encode()), *tags)


def test_records_come_whole_and_in_order_from_between_other_elements():
    rows = "".join(
        f'{"<other/>" * 50}<n:row id="{at}"><a>{at}</a><b><n:row/></b></n:row>' for at in range(500)
    )
    text = f'<feed xmlns:n="urn:n"><time>noon</time><group id="g">{rows}</group></feed>'
    found = [
        (local_name(each), each.findtext("a") or each.text, each.getparent().get("id"))
        for each in records(text, "row", "time")
    ]
    assert found == [("time", "noon", None), *(("row", str(at), "g") for at in range(500))]


def test_the_outermost_element_may_be_the_record():
    assert [each.findtext("a") for each in records("<row><a>1</a></row>", "row")] == ["1"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("<feed><row>", "truncated or invalid"),
        ("", "truncated or invalid"),
        ('<!DOCTYPE feed [<!ENTITY a "b">]><feed>&a;</feed>', "declares an entity"),
        ("<feed><row>" + "<a/>" * 600_000, "record of more than 2 MiB: <row> at line 1"),
        ("<feed><a b='" + "c" * 2_200_000, "tag or text of more than 2 MiB"),
        ("<feed>" + "<a>" * 300, "truncated or invalid"),
        ("<feed>" + "".join(f"<a{at}/>" for at in range(220_000)), "200,000 different names"),
    ],
    ids=["cut", "empty", "entity", "long record", "long tag", "deep", "many names"],
)
def test_what_cannot_be_read_in_bounded_memory_is_refused(text, cause):
    with pytest.raises(InputError, match=f"feed.xml: .*{cause}"):
        list(records(text, "row"))
