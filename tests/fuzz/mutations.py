"""Changes to a valid file: most keep its structure, so that they reach past the first check."""

import re

_TOKEN = re.compile(r"[^,;\t\n<>\"=\[\]{}]+")
_PIECES = (r"[^\n]*\n", r"<(\w+)[^<>]*>[^<>]*</\1>|<\w+[^<>]*/>", r"<(\w+)[ >].*?</\1>", r' [\w:.]+="[^"]*"')
_PIECES += (r'"\w+": ("[^"]*"|[\d.]+|\[[^][]*\]|\{[^{}]*\}),?',)
_JSON_VALUE = re.compile(r'(?<=[:=] )("[^"]*"|[-\d.]+|\[[^][]*\]|\{[^{}]*\})')
ODD_VALUES = [
    *(
        "",
        " ",
        "0",
        "-1",
        "-0",
        "1",
        "2",
        "0.5",
        "1e308",
        "1e-320",
        "1e29",
        "9" * 30,
        "9" * 5000,
        "nan",
        "inf",
    ),
    *("1,234", "1.234", "1 000", "100%", "86400", "90", "-180", "²", "٣", "é", "\ud800", "\0", "\r", "\xa0"),
    *("0001-01-01T00:00:00+14:00", "9999-12-31T23:59:59-12:00", "2024-03-31 02:30", "2024-10-27 02:30"),
    *("1970-01-01", "2169-01-01 00:00", "31/02/2024", "01/02/2024 08:00", "24:00", "08:00+99:99", "true"),
    *("total", "all", "N", "S", "lane", "class", "direction", "parent", "interval_s", "end", "ignore", "*"),
    *("&#13;", "&#xD800;", "'", '"', "=1+1", "a" * 300),
]
ODD_TYPES = [
    "null",
    "true",
    "[]",
    "{}",
    "[[]]",
    "[null]",
    '""',
    '"x"',
    "0",
    "-1",
    "1e999",
    "[1, 2]",
    "nan",
    "inf",
]


def mutated(text, others, random):
    """The bytes of `text` after one to four changes. `others` are files to take words from."""
    for _ in range(random.choice((1, 1, 1, 1, 2, 2, 4))):
        text = random.choice((_odd_value, _odd_value, _borrowed, _piece, _piece, _odd_type))(
            text, others, random
        )
    data = text.encode("utf-8", "surrogatepass")
    if random.random() < 0.1:
        at = random.randrange(len(data) + 1)
        data = data[:at] + random.choice((b"", random.randbytes(2) + data[at + 1 :], data[at + 1 :]))
    return data


def _replace(pattern, text, random, change):
    if not (matches := list(re.finditer(pattern, text))):
        return text
    found = random.choice(matches)
    if random.random() < 0.25:
        return text.replace(found[0], change(found[0]))[:100_000]
    return text[: found.start()] + change(found[0]) + text[found.end() :]


def _values(text):
    """In XML, the texts and the attributes' values; elsewhere any cell or word."""
    return r'(?<=>)[^<>]+(?=<)|(?<==")[^"]*(?=")' if text.startswith("<") else _TOKEN


def _odd_value(text, others, random):
    pattern = random.choice((_values(text), _values(text), r"\d+"))
    return _replace(pattern, text, random, lambda _: random.choice(ODD_VALUES))


def _borrowed(text, others, random):
    other = random.choice(others)
    return _replace(_values(text), text, random, lambda _: random.choice(re.findall(_values(other), other)))


def _piece(text, others, random):
    """Leave a line, an element or an attribute out, or repeat it."""
    patterns = [each for each in _PIECES if re.search(each, text)] or _PIECES
    return _replace(random.choice(patterns), text, random, lambda piece: piece * random.choice((0, 0, 2)))


def _odd_type(text, others, random):
    if not _JSON_VALUE.search(text):
        return _odd_value(text, others, random)
    return _replace(_JSON_VALUE, text, random, lambda _: random.choice(ODD_TYPES))
