"""The BEGIN and END blocks of a MODFLOW 6 file."""

from ....runtime.errors import shown
from ..source import Line, Source
from .records import uncommented, words_of

Blocks = dict[str, list[Line]]


def read_blocks(source: Source) -> Blocks:
    """The lines of each block, by its name in capitals."""
    blocks: Blocks = {}
    name, line = None, None
    for line, text in uncommented(source.lines):
        words = words_of(text.upper())[:2] if text[0].isalpha() else []
        if name is None:
            if len(words) < 2 or words[0] != "BEGIN":
                raise source.error(line, f"{shown(text)} stands outside any block. Remove it, or put # before it.")
            name = words[1]
            if name in blocks and name != "PERIOD":
                raise source.error(line, f"the block {name} appears twice. Keep one.")
            blocks.setdefault(name, [])
        elif words == ["END", name]:
            name = None
        elif words[:1] in (["BEGIN"], ["END"]):
            raise source.error(line, f"expected END {name}, and found {shown(text)}. Correct it.")
        else:
            blocks[name].append((line, text))
    if name:
        raise source.error(line, f"the file ends before END {name}. It may be cut short.")
    return blocks


def settings(blocks: Blocks, name: str) -> dict[str, list[str]]:
    """The words that follow each keyword of a block."""
    rows = [words_of(text) for _, text in blocks.get(name, [])]
    return {row[0].upper(): row[1:] for row in rows if row}
