"""Flush the C library's standard output, and make it line-buffered, on any system."""

import contextlib
import ctypes
import sys

_LINE_BUFFERED = 1
_UNBUFFERED_ON_WINDOWS = 4  # which has no line buffering


def flush() -> None:
    with contextlib.suppress(OSError, AttributeError):
        _library().fflush(None)


def write_promptly() -> None:
    """From now on, C writes out each line as it is printed."""
    with contextlib.suppress(OSError, AttributeError, ValueError):
        library = _library()
        if sys.platform == "win32":
            find = library["__acrt_iob_func"]
            find.restype = ctypes.c_void_p
            stream, mode = ctypes.c_void_p(find(1)), _UNBUFFERED_ON_WINDOWS
        else:
            name = "__stdoutp" if sys.platform == "darwin" else "stdout"
            stream, mode = ctypes.c_void_p.in_dll(library, name), _LINE_BUFFERED
        library.setvbuf(stream, None, mode, ctypes.c_size_t(0))


def _library() -> ctypes.CDLL:
    return ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
