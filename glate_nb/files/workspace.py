"""R's parse tree, also for a workspace whose models and functions hold objects that rdata cannot parse."""

import bz2
import gzip
import lzma
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from rdata.parser import DEFAULT_ALTREP_MAP, RObject, parse_data
from rdata.parser._parser import parse_r_object_info
from rdata.parser._xdr import ParserXDR

_PACKED: dict[bytes, Callable[[bytes], bytes]] = {
    b"\x1f\x8b": gzip.decompress,
    b"BZh": bz2.decompress,
    b"\xfd7zXZ": lzma.decompress,
}
# The type codes of R's serialisation format.
_PAIRS, _CALL, _BYTECODE, _WEAK, _RAW, _NULL = 2, 6, 21, 23, 24, 254
_MARKERS, _NAMED_ENVIRONMENTS = (250, 252), (247, 248, 249)
_WITH_ATTRIBUTES, _REPEAT, _FIRST_OF_REPEATS = (239, 240), 243, 244


def parse_workspace(data: bytes) -> Any:
    try:
        return parse_data(data, extension=".rds")
    except (ValueError, KeyError, IndexError, AssertionError, NotImplementedError, RecursionError):
        plain = next((unpack(data) for start, unpack in _PACKED.items() if data.startswith(start)), data)
        body = memoryview(plain)[5 if plain.startswith(b"RDX") else 0 :]
        if body[:2] != b"X\n":
            raise
    expanders = defaultdict(lambda: lambda state: (parse_r_object_info(_NULL), None), DEFAULT_ALTREP_MAP)
    parser = _Tolerant(body[2:], expand_altrep=True, altrep_constructor_dict=expanders)
    parsed = parser.parse_all()
    parser.check_complete()
    return parsed


class _Tolerant(ParserXDR):
    """Steps over what cannot be a column, and leaves a NULL in its place."""

    def parse_R_object(self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None) -> Any:
        seen = [] if reference_list is None else reference_list
        flags = self._peek()
        code, nothing = flags & 0xFF, RObject(parse_r_object_info(_NULL), None, None)
        if code == _PAIRS:
            return self._pairs(seen)
        if code not in (_BYTECODE, _WEAK, _RAW, *_MARKERS, *_NAMED_ENVIRONMENTS):
            return super().parse_R_object(seen)
        self.parse_int()
        if code == _RAW:
            self.parse_string(self.parse_int())
        elif code == _BYTECODE:
            self.parse_int()
            self._skip_bytecode(seen)
        elif code in _NAMED_ENVIRONMENTS:
            self.parse_int()
            for _ in range(self.parse_int()):
                self.parse_R_object(seen)
        if code in (_WEAK, *_NAMED_ENVIRONMENTS):
            seen.append(nothing)
        if flags & 0x200:
            self.parse_R_object(seen)
        return nothing

    def _peek(self) -> int:
        flags = self.parse_int()
        self.file.seek(-4, 1)
        return flags

    def _pairs(self, seen: list[Any]) -> Any:
        """By a loop, as a workspace may hold more objects than Python can recurse through."""
        links = []
        while self._peek() & 0xFF == _PAIRS:
            info = parse_r_object_info(self.parse_int())
            links.append(
                (info, *(self.parse_R_object(seen) if has else None for has in (info.attributes, info.tag, 1)))
            )
        rest = self.parse_R_object(seen)
        for info, attributes, tag, value in reversed(links):
            rest = RObject(info, (value, rest), attributes, tag)
        return rest

    def _skip_bytecode(self, seen: list[Any]) -> None:
        self.parse_R_object(seen)
        for _ in range(self.parse_int()):
            code = self.parse_int()
            if code == _BYTECODE:
                self._skip_bytecode(seen)
            else:
                self._skip_constant(code, seen)

    def _skip_constant(self, code: int, seen: list[Any]) -> None:
        while code in (_PAIRS, _CALL, _FIRST_OF_REPEATS, *_WITH_ATTRIBUTES):
            if code == _FIRST_OF_REPEATS:
                _, code = self.parse_int(), self.parse_int()
            for _ in range(1 + (code in _WITH_ATTRIBUTES)):
                self.parse_R_object(seen)
            self._skip_constant(self.parse_int(), seen)
            code = self.parse_int()
        if code == _REPEAT:
            self.parse_int()
        else:
            self.parse_R_object(seen)
