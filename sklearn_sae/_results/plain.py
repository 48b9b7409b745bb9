"""pandas objects as NumPy arrays and built-in types, and back.

pandas pickles its own internals, which change between versions and may need pyarrow.
"""

from __future__ import annotations

import datetime
import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

_MARK = "__pandas__"
# How dateutil and pytz print their zones, which pandas cannot read back.
_ZONE_FILE = re.compile(r"tzfile\('(?:.*zoneinfo[^/]*/)?(.+)'\)")
_ZONE_OFFSET = re.compile(r"tzoffset\(.*, (-?\d+)\)|pytz\.FixedOffset\((-?\d+)\)")


def _pack_zone(zone: Any) -> str | float:
    """Return a zone's name or, if it is a mere offset, the seconds: its name may be anything."""
    named = getattr(zone, "key", None) or getattr(zone, "zone", None)
    offset = None if named else zone.utcoffset(None)
    return str(zone) if offset is None else offset.total_seconds()


def _in_zone(utc: pd.DatetimeIndex, zone: str | float) -> pd.DatetimeIndex:
    """Undo ``_pack_zone``. The same instants stay in UTC if this machine knows no such zone."""
    if isinstance(zone, str):
        if file := _ZONE_FILE.fullmatch(zone):
            # Older pandas cannot read every file of dateutil's, but knows the zone by its name.
            with suppress(AttributeError):
                local = _in_zone(utc, f"dateutil/{file[1]}")
                local.tz_localize(None)
                return local
            zone = file[1]
        elif offset := _ZONE_OFFSET.fullmatch(zone):
            zone = float(offset[1]) if offset[1] else 60.0 * int(offset[2])
    if not isinstance(zone, str):
        return utc.tz_convert(datetime.timezone(datetime.timedelta(seconds=zone)))
    try:
        local = utc.tz_convert(zone)
    except (KeyError, ValueError, OSError):
        return utc
    return utc if local.tz is None else local


def _pack_values(values: Any) -> dict[str, Any]:
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        codes = np.asarray(values.array.codes)
        return {"codes": codes, "categories": pack(dtype.categories), "ordered": dtype.ordered}
    if isinstance(dtype, pd.PeriodDtype):
        return {"ordinals": values.array.asi8, "dtype": str(dtype)}
    if isinstance(dtype, pd.DatetimeTZDtype):
        utc = pd.DatetimeIndex(values).tz_convert(None)
        return {"utc": utc.to_numpy(), "zone": _pack_zone(dtype.tz)}
    if isinstance(dtype, pd.IntervalDtype):
        left, right = pack(values.array.left), pack(values.array.right)
        return {"left": left, "right": right, "closed": dtype.closed}
    if isinstance(dtype, np.dtype):
        return {"values": values.to_numpy(), "infer": False}
    return {"values": values.to_numpy(dtype=object), "infer": True}


def _unpack_values(packed: dict[str, Any]) -> pd.Index:
    if "codes" in packed:
        parts = packed["codes"], unpack(packed["categories"]), packed["ordered"]
        return pd.Index(pd.Categorical.from_codes(*parts))
    if "ordinals" in packed:
        dtype = pd.api.types.pandas_dtype(packed["dtype"])
        return pd.Index(pd.arrays.PeriodArray(packed["ordinals"], dtype=dtype))
    if "utc" in packed:
        return _in_zone(pd.DatetimeIndex(packed["utc"], tz="UTC"), packed["zone"])
    if "closed" in packed:
        ends = unpack(packed["left"]), unpack(packed["right"])
        return pd.IntervalIndex.from_arrays(*ends, closed=packed["closed"])
    values = packed["values"]
    if packed["infer"]:
        return pd.Index(values.tolist(), tupleize_cols=False)
    return pd.Index(values, dtype=values.dtype, tupleize_cols=False)


def pack(value: Any) -> Any:
    """Replace the indexes, Series and data frames in nested dicts and lists."""
    if type(value) is dict:
        return {key: pack(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(pack, value))
    if isinstance(value, pd.MultiIndex):
        levels, codes = pack(list(value.levels)), [np.asarray(part) for part in value.codes]
        return {_MARK: "levels", "levels": levels, "codes": codes, "names": list(value.names)}
    if isinstance(value, pd.Index):
        return {_MARK: "index", "name": value.name, **_pack_values(value)}
    if type(value) is pd.Series:
        index = pack(value.index)
        return {_MARK: "series", "name": value.name, "index": index, **_pack_values(value)}
    if type(value) is pd.DataFrame:
        data = [_pack_values(column) for _, column in value.items()]
        axes = {"index": pack(value.index), "columns": pack(value.columns)}
        return {_MARK: "frame", "data": data, **axes}
    return value


def unpack(value: Any) -> Any:
    """Undo ``pack``."""
    if type(value) in (list, tuple):
        return type(value)(map(unpack, value))
    if type(value) is not dict:
        return value
    kind = value.get(_MARK)
    if kind is None:
        return {key: unpack(item) for key, item in value.items()}
    if kind == "levels":
        return pd.MultiIndex(unpack(value["levels"]), value["codes"], names=value["names"])
    if kind == "index":
        return _unpack_values(value).rename(value["name"])
    index = unpack(value["index"])
    if kind == "series":
        return _series(value).rename(value["name"]).set_axis(index)
    frame = pd.DataFrame(dict(enumerate(map(_series, value["data"]))), index=range(len(index)))
    return frame.set_axis(index).set_axis(unpack(value["columns"]), axis=1)


def _series(packed: dict[str, Any]) -> pd.Series:
    values = _unpack_values(packed)
    return pd.Series(values, dtype=values.dtype, copy=True)
