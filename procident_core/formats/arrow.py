"""Tables to and from Arrow, without the detours that would make pyarrow import pandas."""

from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from procident_core.values.findings import InputError
from procident_core.values.table import Array, Table


def to_array(values: NDArray[Any], kind: Any = None, known: NDArray[np.bool_] | None = None) -> Any:
    """An Arrow array over the same memory, null where `known` is false."""
    buffers = [_validity(known), pa.py_buffer(np.ascontiguousarray(values))]
    return pa.Array.from_buffers(kind or pa.from_numpy_dtype(values.dtype), len(values), buffers)


def to_strings(texts: tuple[str, ...] | list[str], known: NDArray[np.bool_] | None = None) -> Any:
    encoded = [text.encode(errors="replace") for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = [_validity(known), pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(texts), buffers)


def _validity(known: NDArray[np.bool_] | None) -> Any:
    if known is None or known.all():
        return None
    return pa.py_buffer(np.packbits(known, bitorder="little"))


def to_floats(column: Any) -> Array:
    """A numeric Arrow column as floats, with NaN for null."""
    if len(column) == 0:
        return np.empty(0)
    array = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    if array.type != pa.float64():
        array = array.cast(pa.float64(), safe=False)
    valid, data = array.buffers()
    rows = slice(array.offset, array.offset + len(array))
    values = np.frombuffer(data, np.float64, rows.stop)[rows]
    if not array.null_count:
        return values
    known = np.unpackbits(np.frombuffer(valid, np.uint8), bitorder="little")[rows]
    return np.where(known, values, np.nan)


def to_arrow(table: Table) -> Any:
    """The table with its times first, and its text columns as dictionaries."""
    arrays = [to_array(table.time_s)]
    for name, values in table.columns.items():
        known = np.isfinite(values)
        if name in table.labels:
            codes = to_array(np.where(known, values, 0).astype(np.int32), known=known)
            arrays.append(pa.DictionaryArray.from_arrays(codes, to_strings(table.labels[name])))
        else:
            arrays.append(to_array(values, known=known))
    return pa.Table.from_arrays(arrays, names=["time", *table.columns])


def from_arrow(arrow: Any) -> Table:
    """The inverse of `to_arrow`."""
    columns, labels = {}, {}
    for name, column in zip(arrow.column_names[1:], arrow.columns[1:], strict=True):
        if pa.types.is_dictionary(column.type):
            column = column.combine_chunks()
            labels[name] = tuple(column.dictionary.to_pylist())
            column = column.indices
        columns[name] = to_floats(column)
    return Table(to_floats(arrow.column(0)), columns, labels)


def pack(table: Table) -> str:
    """Base64 of zstd-compressed Arrow IPC."""
    arrow, sink = to_arrow(table), pa.BufferOutputStream()
    options = pa.ipc.IpcWriteOptions(compression="zstd", use_threads=False)
    with pa.ipc.new_stream(sink, arrow.schema, options=options) as writer:
        writer.write_table(arrow)
    return str(msgspec.to_builtins(memoryview(sink.getvalue())))


def unpack(text: str) -> Table:
    try:
        arrow = pa.ipc.open_stream(msgspec.convert(text, bytes)).read_all()
        arrow.validate(full=True)
        return from_arrow(arrow)
    except (pa.ArrowException, msgspec.DecodeError, ValueError, OSError, IndexError) as error:
        raise InputError(
            "unreadable",
            f"The rows in the bundle are damaged: {error}.",
            "Run the stage that wrote it again.",
        ) from error


def to_scalar(text: str) -> Any:
    return to_strings([text])[0]


def to_mask(flags: Any) -> NDArray[np.bool_]:
    """An Arrow column of booleans, with false for null."""
    if isinstance(flags, pa.ChunkedArray):
        return np.concatenate([np.empty(0, bool), *map(to_mask, flags.chunks)])
    if len(flags) == 0:
        return np.empty(0, bool)
    bits = [
        np.unpackbits(np.frombuffer(buffer, np.uint8), bitorder="little").view(bool)
        for buffer in flags.buffers()
        if buffer is not None
    ]
    rows = slice(flags.offset, flags.offset + len(flags))
    return np.asarray(bits[0][rows] & bits[-1][rows])


def from_mask(mask: NDArray[np.bool_]) -> Any:
    bits = pa.py_buffer(np.packbits(mask, bitorder="little"))
    return pa.Array.from_buffers(pa.bool_(), len(mask), [None, bits])


def to_codes(texts: Any) -> tuple[NDArray[np.int32], list[str]]:
    """A column of text as indices into its distinct texts, with -1 for null."""
    if len(texts) == 0:
        return np.empty(0, np.int32), []
    encoded = texts.dictionary_encode()
    if isinstance(encoded, pa.ChunkedArray):
        encoded = encoded.combine_chunks()
    codes = np.nan_to_num(to_floats(encoded.indices), nan=-1).astype(np.int32)
    return codes, encoded.dictionary.to_pylist()
