"""Random damage to a file, of the kinds that disks, editors and people do."""

import re

ODD_VALUES = (
    *(b"", b"0", b"-1", b"1e308", b"9" * 30, b"NaN", b"null", b"true", b"[]", b"{}", b'"', b"Low"),
    *(b"0.0001", b"1900", b"2199", b"99", b"\\ud800", "٣".encode(), b"\x00", b"\n", b",", b";"),
)


def damaged(content, chance):
    for _ in range(chance.choice([1, 1, 2, 6])):
        start = chance.randrange(len(content) + 1)
        end = start + chance.choice([1, 5, 100, 2000])
        words = list(re.finditer(rb"[\w.]+", content))
        kind = chance.randrange(8)
        if kind >= 4 and words:
            start, end = chance.choice(words).span()
            middle = chance.choice([*ODD_VALUES, chance.choice(words)[0]])
        elif kind == 3:
            middle, end = b"", len(content)
        elif kind == 2:
            middle, end = chance.randbytes(2), start + 2
        else:
            middle = content[start:end] * 2 * kind
        content = content[:start] + middle + content[end:]
    return content
