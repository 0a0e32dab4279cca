"""Tables as Markdown, and pages that hold them between markers."""

import re
from collections.abc import Container, Iterable, Mapping, Sequence
from pathlib import Path

import pwg

_BLOCK = re.compile(r"(<!-- begin (?P<name>[\w-]+) -->\n).*?(<!-- end (?P=name) -->)", re.DOTALL)


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    """Aligned, so that it reads well in a terminal too."""
    lines = [[str(cell).replace("|", r"\|") for cell in line] for line in (header, *rows)]
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)


def without_columns(text: str, headings: Container[str]) -> str:
    """The text with those columns left out of the tables in it, which `table` has made."""

    def narrowed(block: re.Match[str]) -> str:
        lines = [line[2:-2].split(" | ") for line in block[0].splitlines()]
        kept = [index for index, heading in enumerate(lines[0]) if heading.strip() not in headings]
        return "\n".join(f"| {' | '.join(line[index] for index in kept)} |" for line in lines)

    return re.sub(r"(?m)^\|.*(\n\|.*)*", narrowed, text)


def scientific(value: float, digits: int = 3) -> str:
    """Such as 7.47e-5."""
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    return f"{mantissa}e{int(exponent)}" if int(exponent) else mantissa


def brief(value: float) -> str:
    """A setting, such as 1e-3 or 2.5e-4."""
    return re.sub(r"\.?0+(?=e|$)", "", scientific(value, 7), count=1)


def require_markers(page: Path, names: Iterable[str]) -> None:
    """Refuse a page that could not take the tables, before the time is spent on them."""
    try:
        text = page.read_text(encoding="utf-8")
    except OSError as error:
        raise pwg.InputError(f"cannot read {page}: {error.strerror}") from None
    present = {block["name"] for block in _BLOCK.finditer(text)}
    if name := next((name for name in names if name not in present), None):
        raise pwg.InputError(f"{page} lacks <!-- begin {name} --> and <!-- end {name} -->")


def replace_between_markers(page: Path, blocks: Mapping[str, str]) -> None:
    """Rewrite what stands between `<!-- begin NAME -->` and `<!-- end NAME -->`, for each name."""
    require_markers(page, blocks)

    def rewritten(block: re.Match[str]) -> str:
        name = block["name"]
        return f"{block[1]}\n{blocks[name]}\n\n{block[3]}" if name in blocks else block[0]

    page.write_text(_BLOCK.sub(rewritten, page.read_text(encoding="utf-8")), encoding="utf-8")
