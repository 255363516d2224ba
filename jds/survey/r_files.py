"""Data frames from R's .RData and .rds files. rdata parses the format and runs nothing."""

import bz2
import gzip
import io
import lzma
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from jds.errors import InputError, listing, suggestion
from jds.survey import limits

SUFFIXES = (".rdata", ".rda", ".rds")
_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}


def read_r_frame(source: str, content: bytes, wanted: str) -> pd.DataFrame:
    """The data frame of that name (`list$member` within a list), or the only one."""
    import rdata

    try:
        # Unpacked here, and every layer of it, so that the limit is on what would fill memory.
        while packing := next(
            (x for mark, x in _COMPRESSIONS.items() if content.startswith(mark)), None
        ):
            content = packing.open(io.BytesIO(content)).read(limits.MOST_BYTES + 1)
            limits.check_unpacked(source, len(content))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about classes that it does not know, such as tibbles
            objects = rdata.conversion.convert(
                rdata.parser.parse_data(content), default_encoding="utf-8"
            )
    except InputError:
        raise
    except Exception as error:  # a damaged file can fail anywhere in the parser
        raise InputError(
            f"{source} cannot be read as R data ({error}). Save the table as CSV."
        ) from None
    frames = dict(_frames(objects, ""))
    if wanted and wanted not in frames:
        raise InputError(f"{source} holds no data frame {wanted!r}. {suggestion(wanted, frames)}")
    if not wanted and len(frames) != 1:
        raise InputError(
            f"{source} holds {len(frames)} data frames ({listing(frames)}). Name one after the "
            "path, "
            'as in "survey.RData::name".'
        )
    return frames[wanted or next(iter(frames))]


def _frames(node: Any, name: str) -> Iterator[tuple[str, pd.DataFrame]]:
    if isinstance(node, pd.DataFrame):
        yield name, node.set_axis(range(1, len(node) + 1))
    elif isinstance(node, Mapping):
        for member, inner in node.items():
            yield from _frames(inner, f"{name}${member}" if name else str(member))
